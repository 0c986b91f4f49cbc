"""A fit taken as linear in the lens's parameters and the fluxes, for the causes' scans.

With the cause's effect taken as linear too, each value that a scan tries costs one small linear fit
and no optimisation.
"""

from collections.abc import Callable, Collection

import numpy as np

from mlorbit.data.likelihoods.noise import WhiteNoise
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.target import Target

CANDIDATES = 4  # the starts that a scan should return
_SHARES = (1.0, 0.5, 0.2)  # of the linear solution, which may overshoot
_STEP = 1e-5  # of the differences, for a lens that has no exact derivatives


class Linearised:
    """The residuals at one point, and the part of any change to them that the lens can take up.

    Args:
        target: The posterior of a model that includes the cause.
        point: The coordinates about which it is linearised.
        scanned: The cause's own parameters. The lens's are all the others.

    Attributes:
        params, magnification: The light curve's parameters at the point, and its magnifications.
        gain: The change of each residual for a unit of magnification.
        gradient: The change of each for a shift of the source, as that along tau + i that along u.
        basis: The changes for each of the lens's coordinates and each flux, as (points, columns).
        inverse: The inverse of their normal matrix, with a weak prior on the coordinates.
    """

    def __init__(self, target: Target, point: np.ndarray, scanned: Collection[str]) -> None:
        self.target, self.point, model = target, point, target.model
        self.photometry = photometry = target.problem.photometry.with_noise(WhiteNoise())
        self.params = p = model.curve_parameters(target.coordinates.params_at(point))
        fit = photometry.fit_fluxes(p)
        self.magnification = fit.magnification
        self.times = photometry.times - model.t_ref
        weight = 1 / np.concatenate([data.error for data in photometry.datasets])
        gain = weight * np.repeat(fit.source, [len(data.times) for data in photometry.datasets])
        # Two more directions follow the coordinates: the source's shifts along tau and along u.
        steps = _STEP * target.widths
        changes = {k: np.append(x, [0, 0]) for k, x in target.changes(point, steps)[1].items()}
        changes["t0"][-2], changes["u0"][-1] = -_STEP * p.t_e, _STEP
        slopes = np.empty((photometry.points, len(point) + 2))
        photometry.signal.fill_slopes(slopes, photometry.signal.differentiate(p, changes)[1], gain)
        slopes /= np.append(steps, [_STEP, _STEP])
        gradient = slopes[:, -2] + 1j * slopes[:, -1]
        # On a caustic the slopes are huge and hold only for tiny shifts, so they count for less.
        trust = 1 / np.hypot(1, np.abs(gradient) / (10 * np.quantile(np.abs(gradient), 0.9) + 1))
        self.gain, self.gradient = gain * trust, gradient * trust
        self.residuals = fit.residuals * trust

        self._lens = [k for k, name in enumerate(model.names) if name not in scanned]
        columns = list(slopes[:, self._lens].T * trust)
        for rows in photometry.slices:
            for values in (fit.magnification, 1.0):
                columns.append(np.zeros(photometry.points))
                columns[-1][rows] = (values * weight * trust)[rows]
        self.basis = np.column_stack(columns)
        normal = self.basis.T @ self.basis
        ridge = 1e-10 * np.diag(normal)
        ridge[: len(self._lens)] += (target.widths**-2.0 + target.prior_weight**2)[self._lens]
        scale = np.sqrt(np.outer(*2 * [np.diag(normal) + ridge]))
        self.inverse = np.linalg.inv((normal + np.diag(ridge)) / scale) / scale

    def magnify(self, params: LensParameters) -> np.ndarray:
        return self.photometry.fit_fluxes(params).magnification

    def projected(self, values: np.ndarray) -> np.ndarray:
        """Return what is left of a change to the residuals once the lens and fluxes adapt."""
        return values - self.basis @ (self.inverse @ (self.basis.T @ values))

    def lens_step(self, left: np.ndarray) -> np.ndarray:
        """Return the change of the coordinates by which the lens takes up these residuals."""
        step = np.zeros(len(self.point))
        step[self._lens] = (self.inverse @ (self.basis.T @ left))[: len(self._lens)]
        return step

    def trials(self, left: np.ndarray, source: Callable[[float], dict[str, float]]) -> np.ndarray:
        """Return coordinates at which the lens takes up the residuals that the source has `left`.

        There is a row for each of `_SHARES`, and `source` gives its parameters at such a share.
        """
        step, coordinates = self.lens_step(left), self.target.coordinates
        rows = []
        for share, lens_share in (*zip(_SHARES, _SHARES, strict=True), (1.0, 0.0)):
            lens = coordinates.params_at(self.point + lens_share * step)
            rows.append(coordinates.encode(lens | source(share) | self.target.model.fixed))
        return np.array(rows)
