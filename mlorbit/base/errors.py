"""The errors and warnings that users see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An error in a file, a setting or an argument; the message names it."""


class EngineError(RuntimeError):
    """The magnification engine hung or crashed; the message gives the parameters."""


class MlorbitWarning(UserWarning):
    """A warning that a result needs care, or rests on an assumption that should be checked."""


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not in `valid`, with the nearest one that is."""
    choices = {choice.lower(): choice for choice in valid}
    near = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.4)
    hint = f"did you mean {choices[near[0]]!r}? " if near else ""
    return InputError(f"{what} {name!r} is unknown; {hint}valid: {', '.join(choices.values())}")
