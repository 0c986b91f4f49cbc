"""The search's tasks for a static binary lens with a second source, or with a third body.

Most starts are a binary lens that fits the event in part, with the further star or planet placed so
as to explain some of what that lens leaves over.
"""

import numpy as np

from mlorbit.curve.caustics import caustic_points
from mlorbit.curve.images import pair_images
from mlorbit.kepler.arrays import TWO_PI
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind import starts, triples
from mlorbit.search.blind.binary_lenses import STAGES, BinaryLenses, Stage, distinct
from mlorbit.search.blind.quick_fit import quick_fit

_STAGES = [
    Stage(1, False, 4, True, 50),
    Stage(1, False, 12, True, 14),
    Stage(2, True, 40, False, 4),
]
# For a slight effect, which those floors would hide. The robust loss then allows for the caustics.
_SLIGHT = [x._replace(floor=x.floor + 1, is_cauchy=True) for x in _STAGES]
_BREEDING = [
    Stage(1, False, 5, True, 20),
    Stage(1, True, 12, True, 5),
    Stage(2, True, 35, False, 3),
]
_CHILDREN, _PARENTS, _SURVIVORS = 72, 3, 12  # of each kind, in a generation; and the lenses kept
_FAIR = 1.5  # the quick fits' cost for each bin
_INVERTED = "the third body's close/wide"
_REFIT = [Stage(1, True, 20, True, 6)]  # for binary lenses that lose their motion
_NEW_BASES = 12  # binary lenses from new templates, which may fit one source's features alone
_STARTS, _JOSTLED = 240, 80
_STARS, _SHEARS = 300, (0.005, 0.15)  # starts with a distant star, and its mass over distance^2
_DRAWN = 6  # second sources for each that is fitted
_SHARES = 0.5, 0.25, 0.25  # of the third bodies: by an image, anywhere near the ring, and distant


def _log_uniform(low: float, high: float, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def _directions(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(1j * rng.uniform(0, TWO_PI, count))


class FurtherLenses(BinaryLenses):
    """The stages of `BinaryLenses`, with those that add a second source or a third body.

    In each, `kind` is `coordinates.SECOND` or `coordinates.THIRD`.

    Attributes:
        with_two_sources: The vectors of any single lenses with two sources that were fitted.
    """

    with_two_sources = np.empty((0, c.SIZE))

    def from_binaries(
        self, rng: np.random.Generator, kind: list[int], binaries: np.ndarray, is_slight: bool
    ) -> np.ndarray:
        """Add to these lenses, both as they are at t_ref and as static lenses fit best."""
        frozen = c.with_only(self.free, binaries)
        bases = np.vstack([frozen[:2], self._quickly(frozen.copy(), stages=_REFIT)[:, 1:]])
        if not is_slight:
            return self._added(rng, kind, bases)
        found = self._added(rng, kind, bases, _SLIGHT)[:, 1:].copy()
        return np.column_stack([self.quick_costs(found), found])

    def from_new_binaries(self, rng: np.random.Generator, kind: list[int]) -> np.ndarray:
        """Add to lenses that are found afresh, with a loss that lets them pass much by."""
        rows = self._quickly(self._templates(rng), stages=STAGES[:2])
        return self._added(rng, kind, rows[:_NEW_BASES, 1:])

    def with_distant_stars(self, rng: np.random.Generator) -> np.ndarray:
        """Give the single lens a random companion and a distant star at once.

        Such a star's shear can hide the pair so well that no binary lens which fits is near it.
        """
        single = self._bases[:1].copy()
        single[:, c.PARALLAX] = 0  # which may only have made up for the shear
        found, distance = starts.any_binaries(single, _STARS, rng), _log_uniform(2, 10, _STARS, rng)
        found[:, c.LOG_S3], found[:, c.PSI] = np.log(distance), rng.uniform(0, TWO_PI, _STARS)
        found[:, c.LOG_MASS_3] = np.log(_log_uniform(*_SHEARS, _STARS, rng) * distance**2)
        return self._quickly(found.clip(c.LOW, c.HIGH))

    def from_two_sources(self, rng: np.random.Generator) -> np.ndarray:
        """Give a companion to single lenses that have two sources, for either source to pass."""
        singles = self.with_two_sources
        other, t_e = singles.copy(), np.exp(singles[:, c.LOG_T_E])
        other[:, c.T0] -= singles[:, c.TAU_2] * t_e
        other[:, c.U0] += singles[:, c.U_2]
        other[:, [c.LOG_RATIO, c.TAU_2, c.U_2]] *= -1
        bases = np.vstack([singles, other])
        # A single lens cannot tell on which side of it the second source passes.
        beyond = bases.copy()
        beyond[:, c.U_2] = -bases[:, c.U_2] - 2 * bases[:, c.U0]
        bases, event = np.vstack([bases, beyond]), self.event
        bases[:, c.LOG_RATIO] += 1e-9  # at exactly its centre, a vector has no second source
        best = self.params(singles[0], self.free + c.SECOND)
        anomalies = event.anomalies_in(event.full.single, best)
        placed = starts.companions(bases, anomalies, event.t_ref, 4 * _STARTS, rng)
        placed = placed[quick_fit(placed, self._quick[1], np.array([c.T0]), 0, True).argsort()]
        kept = np.append(np.arange(_STARTS // 4), rng.integers(len(placed), size=_STARTS // 4))
        return self._quickly(
            np.vstack([placed[kept], starts.any_binaries(bases, _STARTS // 2, rng)])
        )

    def from_templates_with_source(self, rng: np.random.Generator) -> np.ndarray:
        """Fit random light curves with a second source from the first step."""
        found = self._templates(rng)[:_STARTS]
        offsets = _log_uniform(0.05, 0.8, len(found), rng) * _directions(len(found), rng)
        found[:, c.TAU_2], found[:, c.U_2] = offsets.real, offsets.imag
        found[:, c.LOG_RATIO] = np.log(_log_uniform(0.1, 1.0, len(found), rng))
        found[:, c.LOG_RHO_2] = found[:, c.LOG_RHO]
        return self._quickly(found)

    def from_best_further(self, rng: np.random.Generator, best: np.ndarray) -> np.ndarray:
        """Fit lenses that are scattered about the best ones so far."""
        return self._quickly(starts.jostled(best, _JOSTLED, False, rng), stages=_STAGES)

    def is_fair(self, cost: float) -> bool:
        """Say whether a quick fit with this cost leaves only a slight misfit."""
        return cost < _FAIR * len(self._quick[0].days)

    def next_generation(self, rng: np.random.Generator, rows: np.ndarray, way: int) -> np.ndarray:
        """Change some of the best triple lenses in one of three ways, and fit the results.

        A lens that fits in part mostly has one companion right. So each in turn is drawn anew: the
        third body, and the lighter one of the pair. The last way moves all the bodies a little.
        """
        ranks = np.minimum(rng.geometric(0.35, _PARENTS) - 1, len(rows) - 1)
        parents = rows[ranks, 1:]
        if way == 2:
            twins = [y for x in parents for y in starts.degenerate(x, self.free).values()]
            twins += [
                starts.degenerate(triples.exchanged(x), self.free)[_INVERTED] for x in parents
            ]
            found = np.vstack([twins, starts.jostled(parents, _CHILDREN - len(twins), False, rng)])
        else:
            bases = [triples.exchanged(x) if way else x for x in parents]
            found = np.vstack([self._third_bodies(x, _CHILDREN // _PARENTS, rng) for x in bases])
            # A parallax may only have made up for the wrong companion.
            found[:, c.PARALLAX] *= rng.random((len(found), 1)) < 0.5
        is_slight = self.is_fair(rows[0, 0]) and rng.random() < 0.7
        stages = [x._replace(floor=2) if is_slight else x for x in _BREEDING]
        return self._quickly(found.clip(c.LOW, c.HIGH), stages=stages)

    def quick_costs(self, vectors: np.ndarray) -> np.ndarray:
        """Return the costs that these lenses reach in the last quick fit, with any motion."""
        last, vectors = _STAGES[-1], c.with_mean_motion(vectors)
        free = (
            self.free + c.further_in(vectors[0]) + (c.MOTION if vectors[:, c.MOTION].any() else [])
        )
        return quick_fit(vectors, self._quick[last.floor], np.array(free), last.steps, False)

    def _added(
        self,
        rng: np.random.Generator,
        kind: list[int],
        bases: np.ndarray,
        stages: list[Stage] = _STAGES,
    ) -> np.ndarray:
        count = _STARTS // len(bases)
        add = self._second_sources if kind == c.SECOND else self._third_bodies
        found = np.vstack([add(x, count, rng) for x in bases]).clip(c.LOW, c.HIGH)
        return self._quickly(found, stages=stages)

    def _sources_at_misfits(
        self, x: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the source's place in the bins that this lens fits worst."""
        photometry, params = self._rough.binary, self.params(x, self.free)
        residuals = photometry.fit_fluxes(params | {"rho": 0.0}).residuals
        odds = np.log1p(np.nan_to_num(residuals) ** 4) ** 2 + 1e-9
        places = photometry.signal.places(params)[0]
        return rng.choice(places, count, p=odds / odds.sum())

    def _second_sources(self, x: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Put half of them on a caustic at a date that fits badly, and the rest near the first."""
        p, drawn = self.params(x, self.free), _DRAWN * count
        caustic = rng.choice(caustic_points(p.s0, p.q, 40), drawn)
        offsets = caustic - self._sources_at_misfits(x, drawn, rng)
        offsets /= -c.frame(p.s0, p.q)[1] * np.exp(1j * p.alpha0)
        offsets[::2] = (_log_uniform(0.01, 1.0, drawn, rng) * _directions(drawn, rng))[::2]
        out = np.tile(x, (drawn, 1))
        out[:, c.TAU_2], out[:, c.U_2] = offsets.real, offsets.imag
        out[:, c.LOG_RATIO] = np.log(_log_uniform(0.05, 1.5, drawn, rng))
        out[:, c.LOG_RHO_2] = x[c.LOG_RHO]
        # Half are the best as they stand, which are mostly the faintest, and half are any.
        order = quick_fit(out, self._quick[1], np.array([c.T0]), 0, True).argsort()
        return out[np.append(order[: count // 2], rng.choice(order[count // 2 :], count // 2))]

    def _third_bodies(self, x: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        p, kinds = self.params(x, self.free), rng.choice(3, count, p=_SHARES)
        sources = self._sources_at_misfits(x, count, rng)
        images, is_image = pair_images(sources, np.full(count, p.s0), p.q)
        # The images that lie nearest the ring are the brightest, and feel a planet most.
        chosen = (is_image * rng.random(images.shape) / (1 + np.log(np.abs(images)) ** 2)).argmax(1)
        mass = _log_uniform(5e-5, 0.05, count, rng)
        near = np.sqrt(mass) * _log_uniform(0.3, 6, count, rng) * _directions(count, rng)
        near += images[np.arange(count), chosen] + p.s0 * p.q / (1 + p.q)
        distance = np.where(
            kinds == 1, rng.lognormal(0, 0.5, count), _log_uniform(2, 15, count, rng)
        )
        place = np.where(kinds == 0, near, distance * _directions(count, rng))
        mass = np.where(kinds == 2, _log_uniform(1e-3, 0.08, count, rng) * distance**2, mass)
        out = np.tile(x, (count, 1))
        out[:, c.THIRD] = np.column_stack([np.log(np.abs(place)), np.log(mass), np.angle(place)])
        return out


def survivors(batches: list[np.ndarray]) -> np.ndarray:
    """Return the best distinct rows, each of a cost and a vector."""
    rows = np.vstack(batches)
    rows = rows[rows[:, 0].argsort()]
    return rows[distinct(rows[:, 1:])[:_SURVIVORS]]
