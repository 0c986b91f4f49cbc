"""The measurements that give a lens its physical scale."""

from typing import Any

from mlorbit.base.errors import InputError
from mlorbit.lens.solution import UNITS
from mlorbit.prior.distributions import Distribution, measurement


def scale_measurements(
    theta_star: Any = None, theta_e: Any = None, d_source: Any = None
) -> dict[str, float | Distribution]:
    """One angle and the source's distance, each a number or a distribution; {} if none is given.

    theta_star is in microarcseconds, theta_e in mas and d_source in kpc.
    """
    given = {"theta_star": theta_star, "theta_e": theta_e, "d_source": d_source}
    out = {k: measurement(v, k, UNITS[k]) for k, v in given.items() if v is not None}
    if out and (len(out) != 2 or "d_source" not in out):
        raise InputError("a physical scale takes d_source with one of theta_star and theta_e")
    # Each of these is far outside any real event, and about what a slip of units would give.
    plausible = {"theta_star": (0.03, 3000), "theta_e": (1e-4, 100), "d_source": (0.01, 2000)}
    for name, value in out.items():
        middle = value if isinstance(value, float) else value.median()
        if not plausible[name][0] <= middle <= plausible[name][1]:
            raise InputError(
                f"{name} is {middle:g}, which is implausible: its unit is {UNITS[name]}"
            )
    return out
