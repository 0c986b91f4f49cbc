"""Orbital elements, priors and fits for binary-lens microlensing events."""

from importlib import import_module
from typing import Any

__version__ = "0.4.0"

# Loaded on first use, so that `mlorbit --help` needs no numerical library.
_PUBLIC = {
    "base.errors": ["EngineError", "InputError", "MlorbitWarning"],
    "lens.state": ["LensScale", "LensState"],
    "lens.elements": ["Elements", "to_elements", "to_state"],
    "lens.jacobian": ["log_jacobian", "log_jacobian_circular", "log_jacobian_scale_free"],
    "lens.predict": ["energy_ratio", "node_from_north", "predict"],
    "lens.translate": ["convert", "from_vbbl"],
    "prior.orbit": ["OrbitPrior"],
    "prior.galaxy": ["GalacticPrior"],
    "prior.script": ["LensPrior"],
    "curve.lightcurve": ["LightCurve"],
    "api.reweight": ["reweight"],
    "api.posterior": ["Posterior"],
    "api.run_fit": ["run_fit"],
    "api.search": ["run_search"],
    "api.population": ["infer_population"],
    "report.folder": ["write_report"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'mlorbit' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"mlorbit.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
