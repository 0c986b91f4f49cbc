"""Starting points for xallarap or a second source, from a scan of the residuals.

The light curve is taken as linear in the lens's parameters, the fluxes and the source's effect. So
each period of the source's orbit, or each place of a second source, costs one small linear fit.
"""

import math
from collections.abc import Callable

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.kepler.arrays import TWO_PI, nearest_turn
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.components.sources import binary, xallarap
from mlorbit.model.target import Target

_CANDIDATES = 4
_SHARES = (1.0, 0.5, 0.2)  # of the linear solution, which may overshoot
_MOST_FREQUENCIES = 20_000


class _Linearised:
    """The residuals at one point, and the part of any change to them that the lens can take up.

    Attributes:
        params, magnification: The light curve's parameters at the point, and its magnifications.
        gain: The change of each residual for a unit of magnification.
        gradient: The change of each for a shift of the source, as that along tau + i that along u.
        basis: The changes for each of the lens's coordinates and each flux, as (points, columns).
        inverse: The inverse of their normal matrix, with a weak prior on the coordinates.
    """

    def __init__(self, target: Target, point: np.ndarray) -> None:
        self.target, self.point, model = target, point, target.model
        self.photometry = photometry = target.problem.photometry.as_type(Photometry)
        self.params = p = model.curve_parameters(target.coordinates.params_at(point))
        fit = photometry.fit_fluxes(p)
        self.magnification = fit.magnification
        self.times = photometry.times - model.t_ref
        weight = 1 / np.concatenate([data.error for data in photometry.datasets])
        gain = weight * np.repeat(fit.source, [len(data.times) for data in photometry.datasets])
        along = self._change(p | {"t0": p.t0 - 1e-5 * p.t_e})
        gradient = gain * (along + 1j * self._change(p | {"u0": p.u0 + 1e-5})) / 1e-5
        # On a caustic the slopes are huge and hold only for tiny shifts, so they count for less.
        trust = 1 / np.hypot(1, np.abs(gradient) / (10 * np.quantile(np.abs(gradient), 0.9) + 1))
        self.gain, self.gradient = gain * trust, gradient * trust
        self.residuals = fit.residuals * trust

        self._lens = [k for k, name in enumerate(model.names) if name not in model.source.names]
        steps = 1e-5 * target.widths[self._lens]
        shifted = point + np.eye(len(point))[self._lens] * steps[:, None]
        lenses = model.curve_parameters(target.coordinates.decode(shifted)[0]).each()
        columns = [self.gain * self._change(x) / h for x, h in zip(lenses, steps, strict=True)]
        for rows in photometry.slices:
            for values in (fit.magnification, 1.0):
                columns.append(np.zeros(photometry.points))
                columns[-1][rows] = (values * weight * trust)[rows]
        self.basis = np.column_stack(columns)
        normal = self.basis.T @ self.basis
        ridge = 1e-10 * np.diag(normal)
        ridge[: len(steps)] += (target.widths**-2.0 + target.prior_weight**2)[self._lens]
        scale = np.sqrt(np.outer(*2 * [np.diag(normal) + ridge]))
        self.inverse = np.linalg.inv((normal + np.diag(ridge)) / scale) / scale

    def _change(self, params: LensParameters) -> np.ndarray:
        try:
            return np.nan_to_num(self.magnify(params) - self.magnification)
        except InputError:  # the step has unbound the orbit
            return 0 * self.magnification

    def magnify(self, params: LensParameters) -> np.ndarray:
        return self.photometry.fit_fluxes(params).magnification

    def projected(self, values: np.ndarray) -> np.ndarray:
        """Return what is left of a change to the residuals once the lens and fluxes adapt."""
        return values - self.basis @ (self.inverse @ (self.basis.T @ values))

    def trials(self, left: np.ndarray, source: Callable[[float], dict[str, float]]) -> np.ndarray:
        """Return coordinates at which the lens takes up the residuals that the source has `left`.

        There is a row for each of `_SHARES`, and `source` gives its parameters at such a share.
        """
        step, coordinates = np.zeros(len(self.point)), self.target.coordinates
        step[self._lens] = (self.inverse @ (self.basis.T @ left))[: len(self._lens)]
        rows = []
        for share, lens_share in (*zip(_SHARES, _SHARES, strict=True), (1.0, 0.0)):
            lens = coordinates.params_at(self.point + lens_share * step)
            rows.append(coordinates.encode(lens | source(share) | self.target.model.fixed))
        return np.array(rows)


def _frequencies(fit: _Linearised) -> np.ndarray:
    """Return the angular frequencies to try, per day: several to each width of a peak."""
    model = fit.target.model
    if "xi_period" in model.fixed:
        return np.array([TWO_PI / model.fixed["xi_period"]])
    low, high = model.bounds.get("xi_period", model.limits["xi_period"])
    if prior := model.priors.get("xi_period"):
        ends = prior.dist.ppf([1e-4, 1 - 1e-4])
        low, high = max(low, ends[0]), min(high, ends[1])
    low, high = np.clip([low * 1.001, high / 1.001], *model.limits["xi_period"])
    weights = np.abs(fit.gradient) ** 2 + 1e-300
    middle = np.average(fit.times, weights=weights)
    spread = math.sqrt(np.average((fit.times - middle) ** 2, weights=weights))
    step = max(0.4 / (spread + 1e-3), TWO_PI / low / _MOST_FREQUENCIES)
    found = [TWO_PI / high]
    while found[-1] < TWO_PI / low:
        found.append(found[-1] + min(step, 0.15 * found[-1]))
    return np.minimum(found, TWO_PI / low)


def _scan_periods(fit: _Linearised) -> list[np.ndarray]:
    """Fit tau + i u = x (cos nt - 1) + y sin nt, for complex x and y, at each frequency n."""
    model, frequencies = fit.target.model, _frequencies(fit)

    def effect(n: float, direct: complex, retrograde: complex) -> np.ndarray:
        turn = np.exp(1j * n * fit.times)
        shift = direct * (turn - 1) + retrograde * (turn.conjugate() - 1)
        return (shift * fit.gradient.conjugate()).real

    residuals = fit.residuals + effect(TWO_PI / fit.params.xi_period, *xallarap.circles(fit.params))
    # Epochs within a small part of the shortest period share their sines and cosines.
    width = 0.3 / frequencies.max()
    cells, index = np.unique(np.round(fit.times / width), return_inverse=True)
    slopes = np.column_stack([fit.gradient.real, fit.gradient.imag])
    others = np.column_stack([fit.projected(residuals), fit.basis])
    cross, own = np.zeros((len(cells), 2, others.shape[1])), np.zeros((len(cells), 2, 2))
    np.add.at(cross, index, slopes[:, :, None] * others[:, None])
    np.add.at(own, index, slopes[:, :, None] * slopes[:, None])
    dates = np.bincount(index, fit.times) / np.bincount(index)
    whole = fit.target.coordinates.params_at(fit.point)

    scores, amplitudes = [], []
    for some in np.array_split(frequencies, len(frequencies) * len(dates) // 10**6 + 1):
        waves = np.stack([np.cos(np.outer(some, dates)) - 1, np.sin(np.outer(some, dates))], axis=1)
        sums = np.tensordot(waves, cross, 1).reshape(len(some), 4, others.shape[1])
        normal = np.tensordot(waves[:, :, None] * waves[:, None], own, 1)
        normal = normal.transpose(0, 1, 3, 2, 4).reshape(-1, 4, 4)
        normal -= sums[..., 1:] @ fit.inverse @ sums[..., 1:].transpose(0, 2, 1)
        # The prior on the orbit's size enters as a Gaussian, and the score is 2 ln of the evidence.
        sizes = xallarap.typical_size({**whole, "xi_period": TWO_PI / some})[:, None, None]
        normal += np.eye(4) / sizes**2
        amplitudes.append(np.linalg.solve(normal, sums[..., :1])[..., 0])
        gain = (amplitudes[-1] * sums[..., 0]).sum(axis=1)
        scores.append(gain - np.linalg.slogdet(normal * sizes**2)[1])
    score = np.pad(np.nan_to_num(np.concatenate(scores), nan=-1e300), 1, constant_values=-np.inf)
    peaks = np.flatnonzero((score[1:-1] >= score[:-2]) & (score[1:-1] > score[2:]))
    peaks = peaks[np.argsort(-score[peaks + 1])][:_CANDIDATES]

    out, start = [], model.named(model.start)
    for n, amplitude in zip(frequencies[peaks], np.concatenate(amplitudes)[peaks], strict=True):
        x, y = complex(*amplitude[:2]), complex(*amplitude[2:])
        direct, retrograde = (x - 1j * y) / 2, (x + 1j * y) / 2
        orbit = xallarap.from_circles(direct, retrograde) | {"xi_period": TWO_PI / n}
        for name in ("xi_node", "xi_phase"):
            orbit[name] = nearest_turn(orbit[name], start[name])
        left = residuals - effect(n, direct, retrograde)
        out.append(fit.trials(left, lambda k, p=orbit: p | {"xi_a": k * p["xi_a"]}))  # type: ignore[misc]
    return out


def _scan_places(fit: _Linearised) -> list[np.ndarray]:
    """Fit the share of the light that a second source has, at each of a grid of places."""
    p, ratios = fit.params, [name for name in fit.params if name.startswith("flux_ratio")]
    single = LensParameters({k: x for k, x in p.items() if k not in ratios}, p.motion)
    first = fit.magnify(single)
    residuals = fit.residuals + fit.gain * (fit.magnification - first)
    rest = fit.projected(residuals)
    # Places are tau + i u at the first source's t0: some about the lens, and some about the first.
    offsets = np.geomspace(0.02, 1.5, 7)
    grid = np.sinh(np.linspace(-3, 3, 21))[:, None] / 4 + 1j * np.append(offsets, -offsets)
    ring = np.outer([0.03, 0.08, 0.2], np.exp(1j * TWO_PI * np.arange(8) / 8)) + 1j * p.u0
    found = []
    for place in np.append(grid, ring).tolist():
        second = {"t0": p.t0 - place.real * p.t_e, "u0": place.imag, "rho": p.rho / 2}
        effect = fit.gain * np.nan_to_num(fit.magnify(single | second) - first)
        own = fit.projected(effect)
        share = float(np.clip(effect @ rest / (effect @ own + 1e-9), 0.003, 0.7))
        found.append((share * (2 * effect @ rest - share * effect @ own), place, share, effect))
        found = sorted(found, key=lambda x: -x[0])[:60]

    out, taken = list[np.ndarray](), list[complex]()
    for _, place, share, effect in found:
        if len(out) < _CANDIDATES and all(abs(place - x) > 0.4 * abs(x) + 0.05 for x in taken):

            def source(k: float, place: complex = place, share: float = share) -> dict[str, float]:
                ratio = max(k * share / (1 - k * share), 0.002)
                values = {"t0_2": p.t0 - place.real * p.t_e, "u0_2": place.imag}
                values["rho_2"] = p.rho * ratio**binary.SIZE_POWER or p.rho_2
                return values | dict.fromkeys(ratios, ratio)

            taken.append(place)
            out.append(fit.trials(residuals - share * effect, source))
    return out


_SCANS = {xallarap.Xallarap: _scan_periods, binary.SecondSource: _scan_places}


def can_scan(target: Target) -> bool:
    """Say whether the model has a source of which a scan can find some free parameter."""
    source = target.model.source
    return type(source) in _SCANS and any(name in target.model.names for name in source.names)


@quiet
def scan(target: Target, point: np.ndarray) -> np.ndarray:
    """Return starts near the lens at `point`, each with another source: (starts, trials, *point).

    Whatever xallarap or second source the point has is taken out of the residuals first.
    """
    try:
        return np.array(_SCANS[type(target.model.source)](_Linearised(target, point)))
    except (InputError, np.linalg.LinAlgError):  # the point has no light curve, or a flat one
        return np.empty((0, 0, len(point)))
