"""Finding the modules of a folder, so that a new motion, sampler or the like is one new file."""

import importlib
import pkgutil
from typing import Any


def discover(package: str, attribute: str) -> dict[str, Any]:
    """Return the named attribute of each of a package's modules that has it, by module name."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    modules = {x.name: importlib.import_module(f"{package}.{x.name}") for x in found}
    return {name: getattr(x, attribute) for name, x in modules.items() if hasattr(x, attribute)}
