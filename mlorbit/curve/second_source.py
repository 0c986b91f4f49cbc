"""The light of a second source, which is at rest or is the companion in the first one's orbit."""

from collections.abc import Sequence

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.trajectory import place_in_orbit, source_offsets
from mlorbit.curve.view import View, central_differences
from mlorbit.lens.parameters import SECOND_SOURCE, XALLARAP, LensParameters

_ANY = (*SECOND_SOURCE, "q_source")
_SMALL = 1e-6  # the step by which the map to an orbiting companion's parameters is differenced


def ratio_name(band: str) -> str:
    """Return the parameter that holds the flux ratio in a band other than the first."""
    return f"flux_ratio_{band}"


def _own(params: LensParameters) -> dict[str, float]:
    """Return the parameters in which the second source's light curve differs from the first's."""
    if "q_source" not in params:
        at_rest = {"xi_a": 0.0} if "xi_a" in params else {}
        return {name: params[f"{name}_2"] for name in ("t0", "u0", "rho")} | at_rest
    apart = -(1 + 1 / params["q_source"]) * place_in_orbit(params)  # at t_ref, in tau + i u
    own = {"t0": params["t0"] - apart.real * params["t_e"], "u0": params["u0"] + apart.imag}
    own |= {"xi_a": params["xi_a"] / params["q_source"], "xi_node": params["xi_node"] + np.pi}
    return own | {"rho": params["rho_2"]}


def second_of(params: LensParameters) -> LensParameters:
    """Return the parameters that put a single source where the second one is."""
    return params | _own(params)


def magnify_bands(view: View, params: LensParameters, bands: Sequence[str]) -> list[np.ndarray]:
    """Return the magnification of all the sources' light in each band, as `View.magnify` does.

    With two sources it is (A1 + f A2) / (1 + f). A band without a ratio f of its own among the
    parameters takes `flux_ratio`.
    """
    first = view.magnify(params)
    if not any(name in params for name in _ANY):
        return [first] * len(bands)
    ratios = [params[name] for name in _ratio_names(view, params, bands)]
    second = view.magnify(second_of(params))
    return [(first + ratio * second) / (1 + ratio) for ratio in ratios]


def plain_path(params: LensParameters) -> LensParameters:
    """Return the parameters of a point that moves with the source, but has no orbit of its own."""
    return params | {"xi_a": 0.0} if "xi_a" in params else params


def centroid_in_band(
    view: View, params: LensParameters, band: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return what `View.centroid` does for all the sources' light, counted from `plain_path`."""
    sources, ratio = [params], 0.0
    if any(name in params for name in _ANY):
        ratio = params[_ratio_names(view, params, [band])[0]]
        sources.append(second_of(params))
    elif "xi_a" not in params:
        return view.centroid(params)
    path, flux, moment = view.course(plain_path(params)), np.zeros(len(view.times)), 0j
    for own, share in zip(sources, np.array([1, ratio]) / (1 + ratio), strict=False):
        (magnification, shift), course = view.centroid(own), view.course(own)
        # The sources share their drift and their parallax with that path.
        shift += source_offsets(course.source_orbit, view.times - course.t_ref)
        flux += share * magnification
        moment = moment + share * magnification * (shift + (course.start - path.start))
    return flux, moment / flux


def differentiate_bands(
    view: View, params: LensParameters, changes: Changes, bands: Sequence[str]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return what `magnify_bands` does, each with its derivatives, as `View.differentiate` does."""
    first, by_first = view.differentiate(params, changes)
    if not any(name in params for name in _ANY):
        return [(first, by_first)] * len(bands)
    names, still, out = _ratio_names(view, params, bands), np.zeros(by_first.shape[-1]), []
    if "q_source" in params:
        scale = _SMALL / np.maximum(np.abs([*changes.values()]).max(axis=0), 1e-30)
        steps = {name: x * scale for name, x in changes.items()}
        slopes = central_differences(lambda p: np.array([*_own(p).values()]), params, steps)[1]
        own = dict(zip(_own(params), slopes / scale, strict=True))
    else:
        own = {name: changes.get(f"{name}_2", still) for name in ("t0", "u0", "rho")}
        own["xi_a"] = still
    second, by_second = view.differentiate(second_of(params), {**changes, **own})
    for name in names:
        ratio = params[name]
        by_ratio = np.multiply.outer((second - first) / (1 + ratio), changes.get(name, still))
        slopes = (by_first + ratio * by_second + by_ratio) / (1 + ratio)
        out.append(((first + ratio * second) / (1 + ratio), slopes))
    return out


def _ratio_names(view: View, params: LensParameters, bands: Sequence[str]) -> list[str]:
    """Check a second source's parameters, and return the name of each band's flux ratio."""
    needed = (*XALLARAP, "rho_2", "flux_ratio") if "q_source" in params else SECOND_SOURCE
    if missing := [name for name in needed if name not in params]:
        raise InputError(f"a second source needs {', '.join(missing)} too")
    if "q_source" in params and ("t0_2" in params or "u0_2" in params):
        raise InputError("q_source puts the second source on an orbit, so it has no t0_2 or u0_2")
    if not 0 < params.get("q_source", 1.0) < np.inf:
        raise InputError("q_source must be positive")
    if view.t_ref is None:
        raise InputError("a second source needs t_ref, as each source has a t0 of its own")
    names = [ratio_name(band) if ratio_name(band) in params else "flux_ratio" for band in bands]
    if not all(0 <= params[name] < np.inf for name in names):
        raise InputError("flux_ratio must not be negative")
    return names
