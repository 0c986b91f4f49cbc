"""How accurately a light curve must be computed, given the precision of the data.

Limb darkening makes a caustic crossing about seven times as costly to compute. Much of that time
is wasted on data with errors of a per cent, so a fit of such data asks for less accuracy there.
"""

import numpy as np

from mlorbit.curve.view import USUAL_ACCURACY
from mlorbit.data.dataset import DataSet

_COARSEST = 3e-3
# Numerical errors add to chi^2 a scatter of about 0.03 times the accuracy times the data's total
# signal-to-noise ratio. So this product keeps the scatter near 0.15.
_TIMES_TOTAL = 5.0
_TIMES_BEST_POINT = 0.2


def matched_accuracy(datasets: list[DataSet], tol: float) -> float | None:
    """Return a relative accuracy that is enough for these data, or None to keep the usual one.

    The usual one is kept for a uniform source, and if the user has lowered `tol`.
    """
    if tol < 10 * USUAL_ACCURACY or not any(
        x.limb_darkening or x.darkening_sigma for x in datasets
    ):
        return None
    # Difference fluxes have an arbitrary zero, so the signal is at least the flux's rise.
    ratios = np.concatenate(
        [np.maximum(np.abs(x.flux), x.flux - x.flux.min()) / x.error for x in datasets]
    )
    coarseness = max(
        np.linalg.norm(ratios) / _TIMES_TOTAL, ratios.max() / _TIMES_BEST_POINT, 1 / _COARSEST
    )
    # Two digits, so that another machine's rounding gives the same light curve.
    accuracy = float(f"{1 / coarseness:.1e}")
    return accuracy if accuracy > USUAL_ACCURACY else None
