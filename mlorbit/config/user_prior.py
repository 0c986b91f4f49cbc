"""A user's own term of the prior, from the Python file that a config names."""

import os
import re
import runpy
import sys
from pathlib import Path
from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.config.schema import Config


def load_function(path: Path, name: str) -> Any:
    """Run a Python file that the user has named, and return one of its functions."""
    # It may import the user's other scripts, which come last so that they hide no library.
    sys.path += [x for x in (str(path.absolute().parent), os.getcwd()) if x not in sys.path]
    try:
        return runpy.run_path(str(path))[name]
    except Exception as error:
        raise InputError(f"cannot load {name} from {path}: {error!r}") from error


def files_of_prior(config: Config) -> list[Path]:
    """Return the script of `log_prior`, and the files beside it that it imports or names."""
    file = config["model"].get("log_prior", "").rpartition(":")[0]
    found = [config.path(file)] if file and config.path(file).is_file() else []
    for path in found:  # the list grows as it is read
        text = path.read_text(errors="replace") if path.suffix == ".py" else ""
        imports = " ".join(re.findall(r"^\s*(?:import|from)\s(.*)", text, re.M))
        names = [f"{x.replace('.', '/')}.py" for x in re.findall(r"\w[\w.]*", imports)]
        for name in names + re.findall(r"""['"]([\w ./~-]{1,200})['"]""", text):
            if (other := found[0].parent / name).is_file() and other not in found:
                found.append(other)
    return found


class PriorFromFile:
    """The function that a config names as "file.py:function". It pickles as that name."""

    def __init__(self, config: Config) -> None:
        file, _, self._name = config["model"]["log_prior"].rpartition(":")
        self._path = config.path(file).absolute()
        if not self._path.is_file():
            raise InputError(f"[model] log_prior must be 'file.py:function'; no file {self._path}")
        self.source = self._path.read_text(errors="replace")
        self._function = load_function(self._path, self._name)

    def __str__(self) -> str:
        return f"{self._path.name}:{self._name}"

    def __call__(self, values: dict[str, float]) -> float:
        return self._function(values)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_function"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _function=load_function(state["_path"], state["_name"]))
