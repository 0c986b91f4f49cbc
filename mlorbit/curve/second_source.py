"""The light of a second source, which moves in parallel with the first."""

from collections.abc import Sequence

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.view import View
from mlorbit.lens.parameters import SECOND_SOURCE, LensParameters

_OWN = ("t0", "u0", "rho")  # which each source has for itself


def ratio_name(band: str) -> str:
    """Return the parameter that holds the flux ratio in a band other than the first."""
    return f"flux_ratio_{band}"


def magnify_bands(view: View, params: LensParameters, bands: Sequence[str]) -> list[np.ndarray]:
    """Return the magnification of all the sources' light in each band, as `View.magnify` does.

    With two sources it is (A1 + f A2) / (1 + f). A band without a ratio f of its own among the
    parameters takes `flux_ratio`.
    """
    first = view.magnify(params)
    if not any(name in params for name in SECOND_SOURCE):
        return [first] * len(bands)
    ratios = [params[name] for name in _ratio_names(view, params, bands)]
    second = view.magnify(params | {name: params[f"{name}_2"] for name in _OWN})
    return [(first + ratio * second) / (1 + ratio) for ratio in ratios]


def differentiate_bands(
    view: View, params: LensParameters, changes: Changes, bands: Sequence[str]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return what `magnify_bands` does, each with its derivatives, as `View.differentiate` does."""
    first, by_first = view.differentiate(params, changes)
    if not any(name in params for name in SECOND_SOURCE):
        return [(first, by_first)] * len(bands)
    names, still, out = _ratio_names(view, params, bands), np.zeros(by_first.shape[-1]), []
    second, by_second = view.differentiate(
        params | {name: params[f"{name}_2"] for name in _OWN},
        {**changes, **{name: changes.get(f"{name}_2", still) for name in _OWN}},
    )
    for name in names:
        ratio = params[name]
        by_ratio = np.multiply.outer((second - first) / (1 + ratio), changes.get(name, still))
        slopes = (by_first + ratio * by_second + by_ratio) / (1 + ratio)
        out.append(((first + ratio * second) / (1 + ratio), slopes))
    return out


def _ratio_names(view: View, params: LensParameters, bands: Sequence[str]) -> list[str]:
    """Check a second source's parameters, and return the name of each band's flux ratio."""
    if missing := [name for name in SECOND_SOURCE if name not in params]:
        raise InputError(f"a second source needs {', '.join(missing)} too")
    if view.t_ref is None:
        raise InputError("a second source needs t_ref, as each source has a t0 of its own")
    names = [ratio_name(band) if ratio_name(band) in params else "flux_ratio" for band in bands]
    if not all(0 <= params[name] < np.inf for name in names):
        raise InputError("flux_ratio must not be negative")
    return names
