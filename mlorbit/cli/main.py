"""The `mlorbit` command: run one subcommand, and turn failures into one line."""

import atexit
import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence

from mlorbit.base.errors import EngineError, InputError, MlorbitWarning
from mlorbit.cli.arguments import parser


def _say(kind: str, message: object) -> None:
    with contextlib.suppress(OSError):  # its reader may have gone
        sys.stdout.flush()
    print(f"mlorbit: {kind}: {message}", file=sys.stderr)


@contextlib.contextmanager
def _warnings_last() -> Iterator[None]:
    """Hold warnings back, so that they come where they are seen: last, or just before an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MlorbitWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # those are between the libraries
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    atexit.register(gc.freeze)  # Python's last search for garbage would take about a second
    resumes = args.command in ("fit", "demo", "search", "batch")
    return with_messages(
        lambda: importlib.import_module(f"mlorbit.cli.{args.command}").run(args), resumes
    )


def with_messages(command: Callable[[], int | None], resumes: bool) -> int:
    """Run a command, and return its exit status. Its warnings and any failure go to stderr."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _warnings_last():
            status = command()
            sys.stdout.flush()
    except (InputError, EngineError) as error:
        _say("error", error)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except MemoryError:
        _say("error", "out of memory")
        return 1
    except KeyboardInterrupt:
        _say("interrupted", "the same command resumes" if resumes else "stopped")
        return 130
    return status or 0
