"""Tying centroids to their observer and to the light of their photometry."""

import functools
import numbers
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.curve.ephemeris import read_ephemeris
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.centroid_model import Sky
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.lens.parameters import Values
from mlorbit.prior.light.bands import BANDS, known_band
from mlorbit.prior.light.lens import LensStars

_BLENDS = ("fitted", "lens")
_USUAL_DARKENING = 0.5


def tie_to_photometry(
    centroids: Sequence[Centroids],
    datasets: list[DataSet],
    coords: Any,
    t_ref: float,
    path: Callable[[str], Path],
    lens: LensStars | None = None,
    bands: dict[str, int] | None = None,
) -> None:
    """Complete the centroids that were read.

    Args:
        centroids: As their reader gave them.
        datasets: The photometry, which a chain that is reweighted does not have.
        coords, t_ref: The event's.
        path: Finds a file that a table names.
        lens, bands: The lens's stars by [light], if any; and the index of each band's data set.
    """
    for number, data in enumerate(centroids, 1):
        try:
            index = _index_of(data.keys, datasets)
            own = None if index is None else datasets[index]
            data.suffix = f"_{number}" * (number > 1)
            _set_blend(data, own, index)
            band = next((name for name, k in (bands or {}).items() if k == index), None)
            data.share_prior = _share_prior(data.keys.get("flux_ratio"), lens, band, own)
        except InputError as error:
            raise InputError(f"{data.file}: {error}") from None
        satellite = own.satellite if own else None
        if "satellite" in data.keys:
            satellite = read_ephemeris(path(data.keys["satellite"]), None, None)
        source = (own.limb_darkening, own.band) if own else (_USUAL_DARKENING, "")
        data.sky = Sky(data.bins, coords, t_ref, satellite, *source)
        if np.abs(data.sky.parallax - data.sky.by_ephemeris).max() > 0.1:
            data.notes.append(
                f"{data.file}: its parallax factors are not those of the event's coords. Check "
                "that it is of the same star."
            )


def _index_of(keys: dict[str, Any], datasets: list[DataSet]) -> int | None:
    names = [data.name for data in datasets]
    if not datasets:
        if "blend_ratio" not in keys or "data" in keys:
            raise InputError(
                "a chain has no photometry, so give `blend_ratio` and no `data`: the blend's flux "
                "over the source's, or the names of the source's and the blend's columns"
            )
        return None
    if "data" in keys and keys["data"] not in names:
        raise unknown("data set", keys["data"], names)
    if "data" not in keys and names[1:]:
        if "blend_ratio" in keys:
            return None
        raise InputError(
            f"`data` must name the photometry of the same light: {', '.join(names[:20])}"
        )
    return names.index(keys.get("data", names[0]))


def _set_blend(data: Centroids, own: DataSet | None, index: int | None) -> None:
    if (blend := data.keys.get("blend", _BLENDS[0])) not in _BLENDS:
        raise unknown("blend", blend, _BLENDS)
    data.is_all_lens, ratio = blend == "lens", data.keys.get("blend_ratio")
    if ratio is None and own is not None and index is not None:
        if own.is_difference:
            raise InputError(
                f"{own.name} has difference fluxes, which leave out the blend. Give `blend_ratio`, "
                "the blend's flux over the source's"
            )
        data.flux_sets = {f"centroids{data.suffix}": index}
    elif not (isinstance(ratio, list) and own is None):  # a chain's columns are found later
        if isinstance(ratio, bool) or not (
            isinstance(ratio, numbers.Real) and -1 < float(ratio) < 1e6
        ):
            raise InputError(f"blend_ratio must be a number over -1, not {ratio!r}")
        data.blend_ratio = float(ratio)


def _share_prior(
    ratio: Any, lens: LensStars | None, band: str | None, own: DataSet | None
) -> Callable[[Values], np.ndarray] | None:
    if ratio == "fitted" or (ratio is None and not (lens and band)):
        return None
    if isinstance(ratio, int | float) and not isinstance(ratio, bool) and ratio >= 0:
        return functools.partial(_fixed_share, 1 - 1 / (1 + ratio))
    if ratio not in (None, "light"):
        raise InputError(
            "flux_ratio must be the secondary's flux over the primary's, \"fitted\" or "
            f'"light", not {ratio!r}'
        )
    if lens is None or not (band := band or (own and known_band(own.band)) or ""):
        raise InputError(
            'flux_ratio = "light" needs a [light] table, and photometry whose band is one of '
            + ", ".join(BANDS)
        )
    return functools.partial(lens.secondary_share, band=band)


def _fixed_share(share: float, values: Values) -> np.ndarray:
    return np.array([[1.0, share, 0.0]])
