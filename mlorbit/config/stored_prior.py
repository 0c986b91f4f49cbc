"""The prior on the elements that a fit's samples or a reweighted table record."""

import ast
from typing import Any

from scipy import stats

from mlorbit.base.errors import InputError
from mlorbit.lens.parameters import RATES
from mlorbit.population.events import QUANTITIES, StoredPrior
from mlorbit.prior.distributions import LogDensity, distribution
from mlorbit.prior.orbit import OrbitPrior, element_densities

_REWEIGHT = "put it under a prior on the elements with `mlorbit reweight`"


def stored_prior(name: str, record: dict[str, Any]) -> StoredPrior:
    """Read the prior from a table's record. `name` is the table's, for messages."""
    if record.get("format") not in ("samples", "reweight"):
        raise InputError(f"{name} records no prior; {_REWEIGHT}")
    try:
        if record["format"] == "reweight":
            call: Any = ast.parse(record["prior"], mode="eval").body
            given = {x.arg: _distribution(ast.unparse(x.value)) for x in call.keywords}
            physical = bool(record["physical"])
            return StoredPrior(_elements(given, physical), {}, {}, physical, record["motion"])
        return _of_a_fit(name, record)
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None
    except (KeyError, TypeError, ValueError, AttributeError, SyntaxError, RecursionError):
        raise InputError(f"{name}: its stored prior cannot be read") from None


def _of_a_fit(name: str, record: dict[str, Any]) -> StoredPrior:
    settings = record["settings"]
    if settings["model"]["prior"] == "flat":
        raise InputError(f"{name} was fitted under a flat prior; {_REWEIGHT}")
    if "log_prior" in settings["model"] or record.get("user_prior"):
        raise InputError(f"{name} was fitted with a log_prior function, so its prior is unknown")
    if fixed := [x for x in settings["fixed"] if x in (*RATES, "sz", "a_s")]:
        raise InputError(f"{name} has {fixed[0]} fixed, so its prior does not cover all orbits")
    given = {k: _distribution(x) for k, x in settings["orbit_prior"].items()}
    factors, bounds = (
        {k: x for k, x in settings[table].items() if k in QUANTITIES}
        for table in ("priors", "bounds")
    )
    physical = any(settings["scale"].values())
    return StoredPrior(
        _elements(given, physical),
        {k: LogDensity(distribution(_distribution(x), k)) for k, x in factors.items()},
        {k: (float(low), float(high)) for k, (low, high) in bounds.items()},
        physical,
        record["motion"],
    )


def _elements(given: dict[str, Any], physical: bool) -> dict[str, LogDensity]:
    return element_densities(OrbitPrior(**given), physical)


def _distribution(text: str) -> Any:
    """Undo `describe`, without running anything. Any other text is for `distribution` to read."""
    if not text.startswith("scipy.stats."):
        return text
    call: Any = ast.parse(text, mode="eval").body
    family = getattr(stats, call.func.attr)
    if not isinstance(family, stats.rv_continuous):
        raise TypeError(text)
    keywords = {x.arg: float(ast.unparse(x.value)) for x in call.keywords}
    return family(*(float(ast.unparse(x)) for x in call.args), **keywords)
