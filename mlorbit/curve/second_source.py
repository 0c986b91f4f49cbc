"""The light of a second source, which moves in parallel with the first."""

from collections.abc import Sequence

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.curve.view import View
from mlorbit.lens.parameters import SECOND_SOURCE, LensParameters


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
    if missing := [name for name in SECOND_SOURCE if name not in params]:
        raise InputError(f"a second source needs {', '.join(missing)} too")
    if view.t_ref is None:
        raise InputError("a second source needs t_ref, as each source has a t0 of its own")
    ratios = [params.get(ratio_name(band), params.flux_ratio) for band in bands]
    if not all(0 <= ratio < np.inf for ratio in ratios):
        raise InputError("flux_ratio must not be negative")
    second = view.magnify(params | {"t0": params.t0_2, "u0": params.u0_2, "rho": params.rho_2})
    return [(first + ratio * second) / (1 + ratio) for ratio in ratios]
