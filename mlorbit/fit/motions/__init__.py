"""The ways in which a fit can move the lens. Each module here but `base` holds one `Motion`."""

import importlib
import pkgutil

from mlorbit.fit.motions.base import Motion

MOTIONS: dict[str, type[Motion]] = {
    module.name: getattr(importlib.import_module(f"{__name__}.{module.name}"), module.name.title())
    for module in pkgutil.iter_modules(__path__)
    if module.name != "base"
}
