"""The likelihood of the blended light's places on the sky; docs/centroids.md has the method.

For one light curve it is linear in all else (`centroid_model.py`). The source's origin and proper
motion, and an unrelated star's, are solved for. What remains is a quadratic form in theta_E, the
source's parallax and the bodies' light, which is then integrated over that light.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.chain_rule import Changes
from mlorbit.curve.second_source import ratio_name
from mlorbit.data.centroid_bins import Bins, Projections
from mlorbit.data.likelihoods.base import Linearisation
from mlorbit.data.likelihoods.centroid_model import OTHER, SHARES, SOURCE, Sky, other_sigmas
from mlorbit.data.likelihoods.light_shares import FLAT, Shares, integrate_shares
from mlorbit.data.likelihoods.orbit_data import OrbitData
from mlorbit.data.likelihoods.signal import FAR_FROM_THE_LENS
from mlorbit.lens.parameters import LensParameters, Values, flux_names
from mlorbit.lens.tracks import frame_on_sky

_SCALED = 5  # the last columns: the data, the source's parallax, the images, and the two bodies
_SHARE_SIGMA = 0.3  # that of a share that is uniform from 0 to 1
_WIDE = 100.0  # mas: a prior on theta_E and the parallax, where a linear fit leaves them free
_JITTER_ROUNDS, _JITTER_STEPS = 2, 4


class Design(NamedTuple):
    """The linear model of one light curve.

    Attributes:
        columns: In sigmas, as (columns, rows). The rows are the bins, and then the priors. The last
            five columns are the `_SCALED` ones, and the coefficients of the rest are solved for.
        normal, solved: The normal matrix of that rest, and its fit to each of the last five.
        form: The products of what those fits leave of the last five.
        log_norm: ln of the likelihood's normalisation, which only a fitted jitter changes.
        jitter, errors: That jitter, and the bins' errors with it, in mas.
        blend_share: The blend's share of the baseline.
    """

    columns: np.ndarray
    normal: np.ndarray
    solved: np.ndarray
    form: np.ndarray
    log_norm: float
    jitter: float
    errors: np.ndarray
    blend_share: float

    def residuals(self, weights: np.ndarray) -> np.ndarray:
        """Return those of the best fit, for these multiples of the last five columns."""
        return np.concatenate([-self.solved @ weights, weights]) @ self.columns


class FreeFit(NamedTuple):
    """theta_E times the direction of the lens's motion, in mas; its error; and chi^2."""

    angle: complex
    error: float
    chi2: float


@dataclass
class Centroids(OrbitData):
    """One instrument's centroids. It needs a `sky`, which `data/centroid_ties.py` gives it.

    Attributes:
        measured, bin_days: The measurements, and the longest bin.
        keys: Those of its table that say how its light is blended, and who observed it.
        fits_jitter: Whether to add the likeliest jitter to the errors.
        is_all_lens: Whether the blend is the lens alone.
        blend_ratio: The blend's flux over the source's, unless the photometry gives those.
        share_prior: A function from samples to their prior on the secondary's share of the light.
        suffix: What sets its columns of the samples apart from another table's.
    """

    kind = "centroids"
    needs = ("mass", "theta_e", "d_source")
    else_to_check = "`blend`, `jitter`"
    is_cheap, sees_the_curve = False, True

    measured: Any = None
    bin_days: float = 1.0
    keys: dict[str, Any] = field(default_factory=dict)
    fits_jitter: bool = False
    is_all_lens: bool = False
    blend_ratio: float | None = None
    share_prior: Callable[[Values], np.ndarray] | None = None
    suffix: str = ""

    def __post_init__(self) -> None:
        self.sky: Sky
        measured: Projections = self.measured
        self.bins = Bins(measured, self.bin_days)

    @property
    def points(self) -> int:
        return len(self.bins.values)

    @property
    def dates(self) -> np.ndarray:
        return np.unique(self.times)[:: len(self.times) // 500 + 1]

    @property
    def records(self) -> list[str]:  # type: ignore[override]
        other, jitter = OTHER * (not self.is_all_lens), ("jitter",) * self.fits_jitter
        return [name + self.suffix for name in (*SOURCE, *other, *SHARES, *jitter)]

    def contents(self) -> list[tuple[str, bytes]]:
        table = np.array([self.bins.times, self.bins.values, np.sqrt(self.bins.variances)])
        return [(self.file.name, table.round(5).tobytes())]

    def check(self, names: Collection[str]) -> None:
        if "mass" not in names:
            raise InputError(f"{self.file}: centroids need a scale, with d_source or galaxy")

    def compile(self) -> None:
        """Compile the code, or load it from the cache, now and not in each worker."""
        self.sky.lensing(FAR_FROM_THE_LENS, 0.0)
        integrate_shares(np.eye(3)[None], FLAT, True, np.random.default_rng(0))

    def blend_share(self, values: Values) -> tuple[float, float]:
        """Return the blend's share of the baseline, and its error for this light curve."""
        source, blend, error = 1.0, self.blend_ratio, 0.0
        if blend is None:
            source, _, blend, error = (values[x] for x in flux_names(next(iter(self.flux_sets))))
            source *= 1 + values.get(ratio_name(self.sky.band), values.get("flux_ratio", 0.0))
        if not (source > 0 and source + blend > 0):
            raise InputError(f"{self.file}: the source's flux, or the baseline's, is negative")
        return blend / (source + blend), error / (source + blend)

    def design(self, lens: LensParameters, turn: complex | None = None) -> Design:
        """Return the linear model. `turn` takes the place of `frame_on_sky`."""
        values = lens.everything()
        share, share_error = self.blend_share(values)
        lensed, other = self.sky.lensing(lens, share)
        *own, by_blend = (lensed * (frame_on_sky(lens) if turn is None else turn)).real
        # The columns that have a prior are in units of its width.
        bound = [by_blend * (share_error * values.get("theta_e", 0.0))]
        if not self.is_all_lens:
            bound = [*other * other_sigmas(share)[:, None], *bound]
        table = np.array([*self.sky.source, *bound, self.bins.values, self.sky.parallax, *own])
        priors = np.eye(len(table), len(bound), -len(SOURCE))
        variances, jitter = self.bins.variances, 0.0
        if self.fits_jitter:
            jitter = self._likeliest_jitter(table, priors)
            variances = variances + jitter**2 / self.bins.counts
        columns = np.hstack([table / np.sqrt(variances), priors])
        products = columns @ columns.T
        normal, mixed = products[:-_SCALED, :-_SCALED], products[:-_SCALED, -_SCALED:]
        solved = np.linalg.solve(normal, mixed)
        left = columns[-_SCALED:] - solved.T @ columns[:-_SCALED]
        log_norm = -float(np.log(variances / self.bins.variances).sum()) / 2
        form, errors = left @ left.T, np.sqrt(variances)
        return Design(columns, normal, solved, form, log_norm, jitter, errors, share)

    def _likeliest_jitter(self, table: np.ndarray, priors: np.ndarray) -> float:
        """Judge it by a fit in which all the coefficients are free, whatever the scale."""
        columns, data, bins = np.delete(table, -_SCALED, axis=0), table[-_SCALED], self.bins
        ridge = np.delete(priors.sum(axis=1), -_SCALED)
        ridge[1 - _SCALED :], square = _WIDE**-2, 0.0
        for _ in range(_JITTER_ROUNDS):
            weighed = columns / (bins.variances + square / bins.counts)
            inverse = np.linalg.inv(weighed @ columns.T + np.diag(ridge))
            used = len(columns) - ridge @ np.diag(inverse)  # degrees of freedom
            squares = (data - inverse @ (weighed @ data) @ columns) ** 2
            squares *= len(data) / max(len(data) - used, 1.0)
            for _ in range(_JITTER_STEPS):  # Fisher's scoring
                weights = (bins.counts * bins.variances + square) ** -2.0
                square = max(
                    weights @ (bins.counts * (squares - bins.variances)) / weights.sum(), 0
                )
        return math.sqrt(square)

    def integrate(self, forms: np.ndarray, values: Values, rng: np.random.Generator) -> Shares:
        """Integrate over the lens's light, given each sample's `form` and its scale."""
        theta_e, weights = np.ravel(values["theta_e"]), np.zeros((len(forms), 3, _SCALED))
        weights[:, 0, 0], weights[:, 0, 1] = 1.0, -1 / np.ravel(values["d_source"])
        weights[:, 0, 2], weights[:, 1, 3], weights[:, 2, 4] = -theta_e, theta_e, theta_e
        priors = FLAT if self.share_prior is None else self.share_prior(values)
        reduced = weights @ forms @ weights.transpose(0, 2, 1)
        return integrate_shares(reduced, priors, self.is_all_lens, rng)

    @quiet
    def _solve(self, lens: LensParameters) -> tuple[Design, Shares, np.random.Generator]:
        try:
            design = self.design(lens)
        except np.linalg.LinAlgError:
            raise InputError(f"{self.file}: these parameters predict no centroids") from None
        # The draws depend on the sample alone, so that a chain repeats on any number of cores.
        values = lens.everything()
        seed = np.array([*design.form[2], values["theta_e"], values["d_source"]]).view(np.uint32)
        rng = np.random.default_rng(seed)
        shares = Shares(*np.ravel(self.integrate(design.form[None], values, rng)))
        if not math.isfinite(shares.log_likelihood):
            raise InputError(f"{self.file}: these parameters predict no centroids")
        return design, shares, rng

    def evaluate_recording(self, params: LensParameters, with_terms: bool) -> tuple[Any, Values]:
        (design, shares, rng), values = self._solve(params), params.everything()
        value = float(shares.log_likelihood) + design.log_norm
        found: tuple = value, -2 * value
        if with_terms:
            found += (design.residuals(residual_weights(values, shares.lens, shares.secondary)),)
        drawn = shares.drawn_lens, shares.drawn_secondary
        spread = np.linalg.cholesky(design.normal).T
        scatter = np.linalg.solve(spread, rng.standard_normal(len(spread)))
        return found, self._named(
            design, design.solved @ residual_weights(values, *drawn) + scatter, *drawn
        )

    def _named(self, design: Design, linear: np.ndarray, *shares: Any) -> dict[str, float]:
        other = (
            [] if self.is_all_lens else linear[len(SOURCE) : -1] * other_sigmas(design.blend_share)
        )
        row = *linear[: len(SOURCE)], *other, design.blend_share, *shares, design.jitter
        return dict(zip(self.records, map(float, row), strict=False))

    def evaluate(self, params: LensParameters) -> tuple[float, float]:
        return self.evaluate_recording(params, False)[0]

    def best_fit(self, lens: LensParameters) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
        """Return the best `records` without their suffix, and the bins' residuals and errors."""
        design, shares, _ = self._solve(lens)
        weights = residual_weights(lens.everything(), shares.lens, shares.secondary)
        found = self._named(design, design.solved @ weights, shares.lens, shares.secondary)
        residuals = design.residuals(weights)[: self.points] * design.errors
        return {k.removesuffix(self.suffix): x for k, x in found.items()}, residuals, design.errors

    def statistics(self, best: Any) -> dict[str, float]:
        try:
            found, residuals, errors = self.best_fit(best)
        except InputError:
            return {"chi2": math.inf}
        jitter = {"jitter": found["jitter"]} if self.fits_jitter else {}
        return {"chi2": float(np.square(residuals / errors).sum())} | jitter

    def free_fit(self, lens: LensParameters, parallax: float) -> FreeFit:
        """Fit theta_E and the direction of the lens's motion, whatever its parallax says of that.

        The heavier body has all the lens's light. `parallax` is the source's, in mas.
        """
        shares = np.array([lens.q <= 1, lens.q > 1]) * self.is_all_lens
        designs = [self.design(lens, x * np.exp(-1j * lens.alpha0)) for x in (1, 1j)]
        data = designs[0].residuals(np.array([1, -parallax, 0, 0, 0]))
        columns = np.array([x.residuals(np.array([0, 0, 1, *shares])) for x in designs])
        inverse = np.linalg.inv(columns @ columns.T + np.eye(2) / _WIDE**2)
        best = inverse @ (columns @ data)
        chi2 = np.square(data - best @ columns).sum() - 2 * designs[0].log_norm
        return FreeFit(complex(*best), math.sqrt(np.trace(inverse) / 2), float(chi2))

    @quiet
    def linearise(self, params: LensParameters, changes: Changes) -> Linearisation:
        """The slopes are differences of a model that has one epoch in each bin."""
        (design, shares, _), values = self._solve(params), params.everything()
        weights = residual_weights(values, shares.lens, shares.secondary)
        best = self._named(design, design.solved @ weights)
        other = np.array([best.get(name + self.suffix, 0.0) for name in OTHER])

        def model(lens: LensParameters) -> np.ndarray:
            own = lens.everything()
            lensed, others = self.sky.lensing(lens, self.blend_share(own)[0], is_rough=True)
            moved = -residual_weights(own, shares.lens, shares.secondary)
            track = (moved[2:] @ lensed[:3] * frame_on_sky(lens)).real
            return (track + moved[1] * self.sky.parallax + other @ others) / design.errors

        residuals, bodies = design.residuals(weights), design.columns[-2:] * values["theta_e"]
        slopes = np.zeros((len(residuals) + 2, len(next(iter(changes.values())))))
        slopes[: self.points] = -_forward_differences(model, params, changes)
        # The bodies' light adapts as the linear parameters do, as far as its bounds let it.
        if self.is_all_lens:
            bodies = np.array([bodies[1] - bodies[0], 0 * bodies[0]])
        bodies *= self.share_prior is None
        pulls = bodies @ residuals
        stiffness = np.hypot(1 / _SHARE_SIGMA, pulls)
        linear = np.vstack([design.columns[:-_SCALED], bodies])
        linear = np.hstack([linear, np.eye(len(linear))[:, -2:] * stiffness])
        slopes -= linear.T @ np.linalg.solve(linear @ linear.T, linear @ slopes)
        return Linearisation(np.append(residuals, -pulls / stiffness), slopes)


def residual_weights(values: Values, lens_share: Any, secondary_share: Any) -> np.ndarray:
    """Return the multiples of the `_SCALED` columns that add up to the residuals."""
    bodies = lens_share * (1 - secondary_share), lens_share * secondary_share
    theta_e = values["theta_e"]
    return np.array(
        [1 + 0 * theta_e, -1 / values["d_source"], -theta_e, *(-theta_e * x for x in bodies)]
    )


def _forward_differences(
    function: Callable[[LensParameters], np.ndarray], params: LensParameters, changes: Changes
) -> np.ndarray:
    """Return the changes as (values, directions); backwards where a step predicts nothing."""
    here = function(params)
    out = np.zeros((len(here), len(next(iter(changes.values())))))
    for index, steps in enumerate(zip(*changes.values(), strict=True)):
        for share in (0.1, -0.1):
            try:
                moved = params.moved({k: share * x for k, x in zip(changes, steps, strict=True)})
                out[:, index] = (function(moved) - here) / share
                break
            except InputError:
                continue
    return out
