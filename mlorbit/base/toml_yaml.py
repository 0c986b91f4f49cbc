"""TOML and YAML, within limits of size and depth that keep their parsers quick."""

import re
import tomllib
from collections.abc import Callable
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.base.text import FilePath, read_lines

MAX_BYTES, MAX_DEPTH, _MAX_VALUES = 2**20, 40, 200_000
_STRINGS = re.compile(
    r'"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*+\'?|#.*'
)


def _too_deep(path: FilePath, line: int) -> InputError:
    return InputError(f"{path}, line {line}: nested more than {MAX_DEPTH} deep, which is the limit")


def _check_brackets(path: FilePath, text: str, marks: str) -> None:
    depth = 0
    bare = _STRINGS.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, line in enumerate(bare.split("\n"), 1):
        dots = 0  # in one of TOML's keys
        for mark in re.findall(marks, line):
            depth += (mark in "[{") - (mark in "]}")
            dots = dots + 1 if mark == "." else 0
            if depth + dots > MAX_DEPTH:
                raise _too_deep(path, number)


def read_toml(path: FilePath) -> dict[str, Any]:
    text = "".join(read_lines(path, "strict", MAX_BYTES))
    _check_brackets(path, text, r"[][{}.,=]")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def check_yaml(path: FilePath, text: str) -> None:
    """Refuse YAML that is too deep, or that its aliases would blow up."""
    import yaml

    _check_brackets(path, text, r"[][{}]")
    count, opened = 0, []
    sizes: dict[str, int] = {}  # by anchor
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        if len(opened) > MAX_DEPTH:
            raise _too_deep(path, event.start_mark.line + 1)
        if count > _MAX_VALUES:
            raise InputError(f"{path}: its YAML holds over {_MAX_VALUES:,} values, the limit")


def read_yaml(path: FilePath, mend: Callable[[str], str] = str) -> Any:
    """Read a YAML file. `mend` may repair each line, as some writers leave them invalid."""
    import yaml

    text = "".join(map(mend, read_lines(path, limit=MAX_BYTES)))
    try:
        check_yaml(path, text)
        return yaml.safe_load(text)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, TypeError, AttributeError, LookupError):
        raise InputError(f"{path}: not valid YAML") from None
