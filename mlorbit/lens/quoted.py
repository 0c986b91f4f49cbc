"""Quantities that papers quote, and that no fit needs."""

from typing import Any

import numpy as np

from mlorbit.lens.parameters import PARALLAX, Values
from mlorbit.lens.tracks import heliocentric_motion


def quoted_quantities(values: Values, coords: Any, t_ref: Any) -> dict[str, np.ndarray]:
    """Return a_perp, pi_e, t_star and mu_rel_helio, as far as the values give them.

    `coords` and `t_ref`, the epoch of the parallax, may be None.
    """
    out, known = {}, {*values}
    if known >= {"s0", "r_e"}:
        out["a_perp"] = values["s0"] * values["r_e"]
    if known >= {*PARALLAX}:
        out["pi_e"] = np.hypot(values["pi_e_n"], values["pi_e_e"])
    if known >= {"rho", "t_e"}:
        out["t_star"] = values["rho"] * values["t_e"]
    if known >= {"theta_e", "t_e", *PARALLAX} and coords is not None and t_ref is not None:
        epochs = t_ref * np.ones(np.shape(values["t_e"]))
        out["mu_rel_helio"] = np.abs(heliocentric_motion({**values, "t_ref": epochs}, coords))
    return out
