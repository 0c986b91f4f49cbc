"""The elements of one solution, typed or from RTModel, with errors if it has a covariance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.base.text import FilePath
from mlorbit.kepler.arrays import Array
from mlorbit.lens.conventions import get_convention
from mlorbit.lens.parameters import (
    PARALLAX,
    PHYSICAL,
    Values,
    derived,
    motion_of,
    observed_scale,
    with_implied_scale,
)
from mlorbit.lens.quirks import Choices
from mlorbit.lens.rtmodel import draw_best_fit
from mlorbit.lens.translate import read_parameters
from mlorbit.lens.units import short_date
from mlorbit.prior.scale import scale_measurements


class Described(NamedTuple):
    params: dict[str, Array]
    quantities: dict[str, Array]
    draws: dict[str, np.ndarray]  # of the quantities; empty without a covariance
    notes: list[str]


@quiet
def describe_parameters(
    values: Mapping[str, float],
    convention: str,
    choices: Choices,
    scale: Mapping[str, Any],
    t_ref: float | None = None,
    file: FilePath | None = None,
) -> Described:
    """Derive the elements and the scale. `file` is the RTModel fit of the values, if any."""
    values, stated = get_convention(convention).split_epoch(values)
    t_ref = stated if t_ref is None else float(short_date(t_ref, "t_ref"))
    if stated not in (None, t_ref):
        raise InputError(f"the solution is given at {stated}, but t_ref is {t_ref}")
    params = read_parameters(values, convention, choices, t_ref)
    motion = motion_of(params)
    if motion == "static":
        raise InputError("this solution has no orbital motion, and so no elements")
    if missing := [name for name in ("s0", "alpha0") if name not in params]:
        raise InputError(f"the solution lacks its {'separation' if 's0' in missing else 'alpha'}")
    given = {name: value for name, value in scale.items() if value is not None}
    notes = []
    if given and motion != "linear":
        if given.pop("d_source", None) is not None:
            notes.append("This orbit implies its own source distance, so d_source is not used.")
        given["d_source"] = 1.0
    measured = scale_measurements(**given)
    if measured and ("mass" in params or not all(name in params for name in PARALLAX)):
        raise InputError("a scale needs the solution's parallax, and no mass or r_e")
    if "theta_star" in measured and "rho" not in params:
        raise InputError("theta_star needs the solution's rho")
    epoch = params.get("t0", 0.0) if t_ref is None else t_ref
    if t_ref is None and "t0" not in params and motion != "linear":
        notes.append("With neither t0 nor --t-ref, t_peri counts days from the orbit's epoch.")

    quantities = _quantities(params | measured, epoch)
    if motion != "linear" and np.isnan(quantities["a"]):
        also = ", or it implies no positive source distance" if measured else ""
        raise InputError(f"this solution is no bound orbit{also}")
    draws = {}
    if file is not None:
        spread, warnings = draw_best_fit(file, 20_000, np.random.default_rng(0))
        scattered = read_parameters(
            spread, "vbbl", replace(choices, negative_gamma3="mirror"), t_ref
        )
        draws, notes = _quantities(scattered | measured, epoch), notes + warnings
        if (lost := np.isnan(draws["a"]).mean()) > 0.01:
            notes.append(f"{lost:.0%} of the draws from the covariance are no orbit, and left out.")
    return Described(params, quantities, draws, notes)


def _quantities(params: Values, t_ref: Array) -> dict[str, Array]:
    if "d_source" in params:
        orbit = "gamma_z" in params
        params = with_implied_scale(params) if orbit else {**params, **observed_scale(params)}
    return derived(params, t_ref) | {k: params[k] for k in PHYSICAL if k in params}
