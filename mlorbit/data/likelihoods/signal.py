"""The signal in photometry: the magnification at each point of each data set."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.compiled import jit
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.second_source import differentiate_bands, magnify_bands
from mlorbit.curve.view import Magnify, View
from mlorbit.data.dataset import DataSet
from mlorbit.lens.parameters import LensParameters

FAR_FROM_THE_LENS = LensParameters(
    {"s0": 1.0, "q": 1.0, "u0": 1e3, "alpha0": 0.0, "rho": 0.0, "t_e": 1.0, "t0": 0.0}
)


class Magnifications(NamedTuple):
    """The light curve at all the points, with the data sets end to end.

    Attributes:
        values: The magnifications, at each set's own `limb_darkening`.
        by_gamma: Their derivatives by the limb darkening's Gamma = 2u / (3 - u), in which they are
            linear. It is empty unless some set's coefficient is to be fitted.
    """

    values: np.ndarray
    by_gamma: np.ndarray


@jit
def _gather(
    values: np.ndarray,
    by_gamma: np.ndarray,
    curve: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    epochs: np.ndarray,
) -> None:
    """Copy one observer's curve to the points of these sets, mixing its two limb darkenings."""
    last = curve.shape[1] - 1
    for member in members:
        share = shares[member]
        for row in range(np.uint64(starts[member]), np.uint64(starts[member + 1])):
            epoch = np.uint64(epochs[row])  # which spares the test for a negative index
            change = curve[epoch, last] - curve[epoch, 0]
            values[row] = curve[epoch, 0] + share * change
            if len(by_gamma):
                by_gamma[row] = change


@jit
def _gather_slopes(
    out: np.ndarray,
    slopes: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    epochs: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Do as `_gather` does with a curve's derivatives, and multiply each row by its gain."""
    for member in members:
        for row in range(starts[member], starts[member + 1]):
            first, last = slopes[epochs[row], 0], slopes[epochs[row], -1]
            for k in range(len(first)):
                value = (first[k] + shares[member] * (last[k] - first[k])) * gains[row]
                out[row, k] = value if value == value else 0.0  # NaN where rays were shot


def _darkenings(datasets: Sequence[DataSet]) -> list[float]:
    """A coefficient that is fitted needs the two extremes, of which any other is a mixture."""
    if any(data.darkening_sigma for data in datasets):
        return [0.0, 1.0]
    return [data.limb_darkening for data in datasets]


class Signal:
    """Computes the magnifications. Data sets with the same observer share one light curve.

    Xallarap and a second source are included whenever the parameters describe them.

    Args:
        datasets: The data.
        magnifiers: The lens's `magnify`, and then that of each source model; see `View.through`.
        accuracy: The relative accuracy, if it is not to follow from `tol`.
        settings: `coords`, `t_ref`, `tol`, `engine` and `exact`, as in `LightCurve`.
    """

    def __init__(
        self,
        datasets: list[DataSet],
        magnifiers: Sequence[Magnify],
        accuracy: float | None,
        settings: dict[str, Any],
    ) -> None:
        self.magnifiers, self._settings = tuple(magnifiers), settings
        self._bands = np.array([data.band for data in datasets])
        self._starts = np.cumsum([0, *(len(data.times) for data in datasets)])
        self._has_slopes = any(data.darkening_sigma for data in datasets)
        self._shares, self._epochs = np.zeros(len(datasets)), np.zeros(self._starts[-1], int)
        self._plain_views = list[tuple[np.ndarray, View]]()
        observers = [(data.satellite, data.site) for data in datasets]
        for satellite, site in dict.fromkeys(observers):
            members = [k for k, observer in enumerate(observers) if observer == (satellite, site)]
            times = np.unique(np.concatenate([datasets[k].times for k in members]))
            laws = _darkenings([datasets[k] for k in members])
            view = View(times, laws, satellite, site=site, accuracy=accuracy, **settings)
            for k in members:
                self._shares[k] = view.share(datasets[k].limb_darkening)
                rows = slice(*self._starts[k : k + 2])
                self._epochs[rows] = np.searchsorted(times, datasets[k].times)
            self._plain_views.append((np.array(members), view))
        self._views = [(members, self._magnified(view)) for members, view in self._plain_views]

    def _magnified(self, view: View) -> View:
        return functools.reduce(View.through, self.magnifiers, view)

    def with_magnifiers(self, magnifiers: Sequence[Magnify]) -> "Signal":
        """Return the signal of another lens or source, at the same epochs."""
        other = copy.copy(self)
        other.magnifiers = tuple(magnifiers)
        other._views = [(members, other._magnified(view)) for members, view in self._plain_views]
        return other

    def view_at(self, times: np.ndarray, like: DataSet, darkening: float) -> View:
        """Return what this data set's observer would see at other times, which are sorted."""
        view = View(times, [darkening], like.satellite, site=like.site, **self._settings)
        return self._magnified(view)

    def places(self, params: LensParameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `View.places` for each point, and the points' order by observer and then date."""
        found, keys = np.empty((2, len(self._epochs)), complex), self._epochs.copy()
        for index, (members, view) in enumerate(self._plain_views):
            rows = np.concatenate([np.arange(*self._starts[k : k + 2]) for k in members])
            found[:, rows] = np.array(view.places(params))[:, self._epochs[rows]]
            keys[rows] += index * len(keys)
        return found[0], found[1], np.argsort(keys, kind="stable")

    def triple_seconds(self, params: LensParameters) -> float:
        return sum(view.triple_seconds(params) for _, view in self._plain_views)

    def __call__(self, params: LensParameters) -> Magnifications:
        """Compute the light curve. Raises `InputError` if the parameters are no orbit."""
        if "flux_ratio" not in params:
            return self._gathered([(sets, view.magnify(params)) for sets, view in self._views])
        return self._gathered(self._by_band(lambda view, bands: magnify_bands(view, params, bands)))

    def _by_band(self, compute: Callable[[View, list[str]], list[Any]]) -> list[tuple[Any, Any]]:
        """Pair each observer's sets of one band with what is computed for that band."""
        curves = []
        for members, view in self._views:
            own = self._bands[members]
            bands = sorted({*own})
            found = compute(view, bands)
            curves += [(members[own == band], x) for band, x in zip(bands, found, strict=True)]
        return curves

    def differentiate(
        self, params: LensParameters, changes: Changes
    ) -> tuple[Magnifications, list[tuple[np.ndarray, np.ndarray]]]:
        """Return the light curve, and each observer's derivatives, for `fill_slopes`."""
        if "flux_ratio" not in params:
            curves = [(sets, view.differentiate(params, changes)) for sets, view in self._views]
        else:
            curves = self._by_band(lambda x, bands: differentiate_bands(x, params, changes, bands))
        values = self._gathered([(sets, np.ascontiguousarray(x[0])) for sets, x in curves])
        return values, [(sets, x[1]) for sets, x in curves]

    def fill_slopes(
        self, out: np.ndarray, slopes: list[Any], gains: np.ndarray, shifts: Any = 0.0
    ) -> None:
        """Fill in the derivatives as (points, directions), times each point's gain.

        `shifts` are those of each set's Gamma, from that of its own `limb_darkening`.
        """
        for members, own in slopes:
            _gather_slopes(
                out, own, members, self._starts, self._shares + shifts, self._epochs, gains
            )

    def unmagnified(self) -> Magnifications:
        """Return the curve of a source that is far from the lens, which compiles the code."""
        return self._gathered([(k, x.magnify(FAR_FROM_THE_LENS)) for k, x in self._plain_views])

    def _gathered(self, curves: list[tuple[np.ndarray, np.ndarray]]) -> Magnifications:
        points = len(self._epochs)
        out = Magnifications(np.empty(points), np.empty(points if self._has_slopes else 0))
        for members, curve in curves:
            _gather(*out, curve, members, self._starts, self._shares, self._epochs)
        return out
