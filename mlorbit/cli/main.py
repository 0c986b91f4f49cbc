"""The `mlorbit` command: run one subcommand, and turn failures into one line."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mlorbit.base.errors import EngineError, InputError, MlorbitWarning
from mlorbit.cli.arguments import parser


def _say(kind: str, message: object) -> None:
    sys.stdout.flush()
    print(f"mlorbit: {kind}: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Warnings are held back so that they come last, where they are seen.
    caught: list[Any] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MlorbitWarning)
            importlib.import_module(f"mlorbit.cli.{args.command}").run(args)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _say("warning", message)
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
        _say(
            "interrupted",
            "the same command resumes" if args.command in ("fit", "demo") else "stopped",
        )
        return 130
    return 0
