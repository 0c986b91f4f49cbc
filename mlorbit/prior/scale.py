"""The measurements that give a lens its physical scale."""

from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.lens.parameters import PARALLAX, PHYSICAL, UNITS
from mlorbit.prior.distributions import Distribution, measurement

# A prior on any of these says again what the Galactic model says.
COUNTED_TWICE = ("t_e", *PARALLAX, *PHYSICAL, "mass_1", "mass_2", "mu_rel")


def scale_measurements(
    theta_star: Any = None,
    theta_e: Any = None,
    d_source: Any = None,
    galaxy: bool = False,
    measured: bool = False,
    has_angle: bool = False,
) -> dict[str, float | Distribution]:
    """One angle and the source's distance, each a number or a distribution; {} if none is given.

    theta_star is in microarcseconds, theta_e in mas and d_source in kpc. With a Galactic prior
    each may be lacking, and an uncertain distance must have been `measured` for this source.
    No angle is needed if the analysis `has_angle`, from the source's light or from centroids.
    """
    given = {"theta_star": theta_star, "theta_e": theta_e, "d_source": d_source}
    out = {k: measurement(v, k, UNITS[k]) for k, v in given.items() if v is not None}
    if not galaxy and out and (len(out) + has_angle != 2 or "d_source" not in out):
        raise InputError(
            "a physical scale takes d_source with one of theta_star and theta_e, or `galaxy`. "
            "theta_star can come from [light], if that has a colour and the clump or extinction; "
            "and theta_e from centroids"
        )
    if "theta_star" in out and "theta_e" in out:
        raise InputError("give one of theta_star and theta_e: with rho, each fixes the other")
    if galaxy and not measured and not isinstance(out.get("d_source", 0.0), float):
        raise InputError(
            "d_source would count a prior twice: the Galactic model has its own source distances. "
            "Leave it out, or give it in their place as the model's source_distance"
        )
    # Each of these is far outside any real event, and about what a wrong unit would give.
    plausible = {"theta_star": (0.03, 3000), "theta_e": (1e-4, 100), "d_source": (0.01, 2000)}
    for name, value in out.items():
        middle = value if isinstance(value, float) else value.median()
        if not plausible[name][0] <= middle <= plausible[name][1]:
            raise InputError(
                f"{name} is {middle:g}, which is implausible: its unit is {UNITS[name]}"
            )
    return out
