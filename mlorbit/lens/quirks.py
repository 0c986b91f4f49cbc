"""Where another code disagrees with itself, so that only the user can say what its numbers mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parallax import check_system
from mlorbit.lens.parameters import Values, motion_of

_OPTIONS = {"mulens_rotation": ("computed", "documented"), "negative_gamma3": ("mirror", "drop")}


@dataclass(frozen=True)
class Choices:
    mulens_rotation: str | None = None
    negative_gamma3: str | None = None
    parallaxsystem: int = 1
    coords: Any = None  # which system 0 needs

    def __post_init__(self) -> None:
        check_system(self.parallaxsystem)
        for name, valid in _OPTIONS.items():
            if getattr(self, name) not in (None, *valid):
                raise unknown(name, getattr(self, name), valid)


def apply_choices(params: Values, convention: str, choices: Choices) -> dict[str, Array]:
    """Turn MulensModel's orbit the way the user chose. This is its own inverse."""
    out = dict(params)
    if convention == "mulensmodel" and "gamma_z" in out and "gamma_perp" in out:
        if choices.mulens_rotation is None:
            raise InputError(
                "MulensModel 3.12 turns circular and Keplerian orbits opposite to its linear "
                "model. Set --mulens-rotation (mulens_rotation in a config or in Python) to "
                "'computed' for the curve that 3.12 computes, or to 'documented' if dalpha_dt "
                "is the true rate of alpha"
            )
        if choices.mulens_rotation == "computed":
            out["gamma_perp"] = -out["gamma_perp"]
    return out


def miscomputed(params: Values, convention: str, choices: Choices) -> tuple[Array, str]:
    """The samples for which the code computes another orbit than they describe, and why."""
    if convention in ("vbbl", "rtmodel") and motion_of(params) == "circular":
        negative = params["gamma_z"] < 0
        why = "VBBinaryLensing replaces a negative gamma3 by 1e-8 in circular orbits"
        if np.any(negative) and choices.negative_gamma3 is None:
            raise InputError(
                f"{why}, and VBMicrolensing 5.6 does not. Set --negative-gamma3 "
                "(negative_gamma3 in a config or in Python) to 'drop' if the fit used "
                "VBBinaryLensing, or to 'mirror' to take the values as they are"
            )
        return negative & (choices.negative_gamma3 == "drop"), why
    if convention == "mulensmodel" and choices.mulens_rotation == "computed":
        motion = motion_of(params)
        if motion == "circular":
            wrong = (params["gamma_z"] < 0) & (params["gamma_par"] != 0)
            return wrong, "MulensModel 3.12 misplaces a circular orbit that has ds_z_dt < 0"
        if motion == "keplerian":
            rate = params["s0"] * params["gamma_par"] + params["sz"] * params["gamma_z"]
            return rate < 0, "MulensModel 3.12 misplaces an orbit whose bodies are approaching"
    return False, ""


def check_reproducible(params: Values, convention: str, choices: Choices) -> None:
    wrong, why = miscomputed(params, convention, choices)
    if np.any(wrong):
        raise InputError(f"{why}, so its curve for these parameters is not this orbit's")
