"""The search for a binary lens, in rounds of random starts, until more rounds gain nothing."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind import starts
from mlorbit.search.blind.binary_lenses import BinaryLenses, distinct
from mlorbit.search.blind.tasks import Stored, Tasks

PER_PARAMETER = 6.0  # the penalty in chi^2 for each parameter of parallax or motion
_PLAUSIBLE = 40.0  # in chi^2 above the best
# If the best lens fits poorly, a worse one may yet lead to the right one. So a lens may also lie
# this share of the best's excess chi^2 above it: to be refined, to be listed, or to get an orbit.
_TO_REFINE, _TO_LIST, _TO_ORBIT = 1.0, 0.5, 0.3
_LEADERS = 6  # the best lenses, which alone are listed
_LEAST_GAIN, _LEAST_SHARE = 4.0, 0.03  # for a round to count: in chi^2, plus this of the misfit
POOR = 0.003  # the share of a single lens's misfit that a poor fit leaves
_FAR_FETCHED = 9.0  # for the squares of the parallax and the rates, in their priors' widths
_MOST_ROUNDS, _NOISE_AFTER = 24, 7  # the second has given planets three tries
# The rounds in a row that may gain nothing, by how well the best lens fits.
_PATIENCE = {"white": 1, "fair": 3, "far-fetched": 4, "poor": 8, "plainly wrong": 14}
_NEW_STARTS, _FINE_FITS = 7, 4  # of a round's quick fits: those that are refined, and finished
_NEW_ORBITS, _FINE_ORBITS, _ORBITS_FROM = 4, 2, 2  # likewise; and the rounds that go without
_PLANET_EVERY, _PLANETARY = 3, 4.5  # rounds; and the |ln q| above which every round has planets
_TWIN_TURNS, _WITH_TWINS = 3, 2  # a twin that takes the lead has its own twins tried
_SOURCE_FACTORS = 0.5, 2.0  # on rho, from which the best lenses are fitted once more
_CURVING = 0.15  # radians of an orbit in an Einstein time, at which its curvature may show
_ORBITS = ((0.3, 0.0), (1.0, 1.0), (1.0, -1.0), (3.0, 0.3))  # gamma_z over the sky rate; sz / s0


class Fitted(NamedTuple):
    """A lens's vector and its cost, with the indices of the coordinates that were fitted."""

    cost: float
    x: np.ndarray
    free: list[int]

    @property
    def score(self) -> float:
        return self.cost + PER_PARAMETER * (len(self.free) - len(c.STATIC))


class Rounds:
    """The state of the search.

    Attributes:
        found: The distinct lenses so far, fitted on the fine bins, the best first.
        count: The rounds that were run.
    """

    def __init__(self, lenses: BinaryLenses, tasks: Tasks, has_orbit: bool) -> None:
        self.lenses, self.tasks, self.has_orbit = lenses, tasks, has_orbit
        stored = tasks.stored()
        self.count, self._idle = stored.rounds, stored.idle
        self._tried, self._tried_orbits = stored.tried, stored.tried_orbits
        self._explored = [self._judged(x) for x in stored.explored]
        self.found = _best_distinct([self._judged(x) for x in stored.found])

    def _judged(self, x: np.ndarray) -> Fitted:
        return Fitted(self.lenses.cost_of(x), x, self.lenses.free_in(x))

    def search(self, single_misfit: float, effort: float, is_noise: Callable[..., bool]) -> None:
        """Run rounds until several in a row have gained nothing: more, the worse the best fit is.

        A round gains if it lowers the cost, or puts another lens in the lead.
        `single_misfit` is the chi^2 that a single lens leaves unexplained. `is_noise` says of a
        lens's parameters whether they only fit noise, in which one lens after another would lead.
        """
        with self.tasks.progress.bar("Binary lenses", unit=" rounds") as bar:
            while self.count < (_MOST_ROUNDS if single_misfit else 1) * effort:
                misfit = self.misfit(self.found[0]) if self.found else single_misfit
                if self._idle >= effort * self._patience(misfit, single_misfit):
                    break
                is_due = self.found and self.count == math.ceil(_NOISE_AFTER * effort)
                if is_due and is_noise(dict(self.lenses.params(*self.found[0][1:]))):
                    break
                name, leaders = f"round {self.count + 1}", self.found[:1]
                is_poor = misfit > POOR * single_misfit > 0
                if self.count >= _ORBITS_FROM and is_poor and self._is_long():
                    self._orbit_starts(f"{name}, on orbits")
                self._round(name)
                self.count += 1
                self._idle = 0 if self._has_gained(leaders, misfit) else self._idle + 1
                self._store()
                bar.update()

    def _store(self) -> None:
        lenses = vectors_in(self.found), vectors_in(self._explored)
        self.tasks.store(Stored(*lenses, self._tried, self._tried_orbits, self.count, self._idle))

    def _has_gained(self, leaders: list[Fitted], misfit: float) -> bool:
        """Compare the best lens with the best before this round, if there was one."""
        if not (leaders and self.found):
            return bool(self.found)
        old, new = leaders[0], self.found[0]
        is_other = bool(distinct(new.x[None], old.x[None]))
        return is_other or new.cost < old.cost - _LEAST_GAIN - _LEAST_SHARE * misfit

    def _patience(self, misfit: float, single_misfit: float) -> int:
        """Return how many rounds in a row may gain nothing, given the best fit's misfit."""
        is_wrong = misfit > self.lenses.event.full.binary.points
        if is_wrong and self._is_long():
            return _MOST_ROUNDS  # orbits are hard to find
        if misfit and misfit >= POOR * single_misfit:
            return _PATIENCE["plainly wrong" if is_wrong else "poor"]
        if self.found and _is_far_fetched(self.found[0]):
            return _PATIENCE["far-fetched"]
        return _PATIENCE["fair" if misfit else "white"]

    def _is_long(self) -> bool:
        """Say whether the event lasts long enough for the curvature of an orbit to matter."""
        return self.has_orbit and any(map(_may_curve, self.found[:_LEADERS]))

    def misfit(self, fit: Fitted) -> float:
        """Return the chi^2 in a lens's residuals that is plainly no white noise."""
        event = self.lenses.event
        return event.misfit(event.full.binary, self.lenses.params(fit.x, fit.free))

    def _orbit_starts(self, name: str) -> None:
        """Try lenses that are on an orbit from the outset, as linear motion may not lead to it."""
        rng, best = self.tasks.rng, vectors_in(self.found[:_LEADERS])
        batches: list[Any] = [("orbits_from_templates", rng(f"{name} {k}")) for k in range(2)]
        batches.append(("orbits_from_best", rng(f"{name} best"), best))
        quick = self.tasks.run(f"{name}, starts", batches)
        new = best_untried(quick, self._tried_orbits, _NEW_ORBITS)
        self._tried_orbits = np.vstack([self._tried_orbits, new])
        self._refine(name, list(new), _FINE_ORBITS)

    def _round(self, name: str) -> None:
        """Fit new random starts, and then the known degeneracies of the best lenses."""
        rng, run = self.tasks.rng, self.tasks.run
        stages = ["from_templates", "from_templates", "from_single_lens", "from_single_lens"]
        batches: list[Any] = [(x, rng(f"{name} {k}")) for k, x in enumerate(stages)]
        if self.found:
            batches[-1] = "from_best", rng(f"{name} best"), vectors_in(self.found[:_LEADERS])
        is_planetary = self.lenses.is_near_single and self.count % _PLANET_EVERY == 0
        is_planetary |= bool(self.found) and abs(self.found[0].x[c.LOG_Q]) > _PLANETARY
        last = "planets" if is_planetary else "from_templates"
        *quick, extra = run(f"{name}, starts", [*batches, (last, rng(f"{name} last"))])

        new = best_untried(quick if is_planetary else [*quick, extra], self._tried, _NEW_STARTS)
        if is_planetary:
            new = np.vstack([new, extra[distinct(extra[:, 1:], self._tried), 1:]])
        self._tried = np.vstack([self._tried, new])
        self._refine(name, list(new), _FINE_FITS)
        self._try_twins(name)

    def _try_twins(self, name: str) -> None:
        for turn in range(_TWIN_TURNS):
            worth = [x for x in self.found[:_WITH_TWINS] if x.cost < self._limit(_TO_REFINE)]
            worth = [x for x in worth if not _is_explored(x, self._explored)]
            if not worth:
                break
            self._explored += worth
            twins = [x for fit in worth for x in starts.degenerate(fit.x, fit.free).values()]
            self._refine(f"{name}, twins {turn}", twins, _FINE_FITS)
            self._try_orbits(f"{name}, orbits {turn}", worth[0])

    def _limit(self, slack: float) -> float:
        """Return the cost above which a lens is no rival to the best, which may itself be poor."""
        if not self.found:
            return math.inf
        least = self.found[0].cost
        return least + _PLAUSIBLE + slack * max(least - self.lenses.event.fine.binary.points, 0)

    def _refine(self, name: str, vectors: list[np.ndarray], kept: int) -> None:
        """Give each lens a true finite source, and fit the `kept` best of them on the fine bins."""
        rough = self.tasks.run(f"{name}, sizes", [("with_finite_source", x) for x in vectors])
        best = sorted((rows[0] for rows in rough if rows[0, 0] < math.inf), key=lambda row: row[0])
        self._add(f"{name}, fits", [(x[1:], self.lenses.free_in(x[1:])) for x in best[:kept]])

    def _fits(
        self, name: str, tries: list[tuple[np.ndarray, list[int]]], limit: float
    ) -> list[Fitted]:
        rows = self.tasks.run(name, [("on_fine_bins", x, free, limit) for x, free in tries])
        return [Fitted(x[0, 0], x[0, 1:], free) for x, (_, free) in zip(rows, tries, strict=True)]

    def _add(self, name: str, tries: list[tuple[np.ndarray, list[int]]]) -> None:
        new = self._fits(name, tries, self._limit(_TO_REFINE))
        self.found = _best_distinct(self.found + new)

    def _try_orbits(self, name: str, fit: Fitted) -> None:
        """Let the motion curve, if the lens turns or stretches enough for that to show."""
        rate = math.hypot(*fit.x[c.MOTION])
        if not self.has_orbit or fit.cost > self._limit(_TO_ORBIT) or not self.misfit(fit):
            return
        tries = []
        for speed, depth in _ORBITS:
            x = fit.x.copy()
            x[c.ORBIT] = speed * rate + 1e-3, depth, math.log(0.5)
            tries.append((x, self.lenses.free + c.ORBIT))
        self._add(name, tries)

    def _try_source_sizes(self) -> None:
        """Refit the best lenses from other sizes: a sparse crossing has several minima in rho."""
        tries = []
        for fit, factor in itertools.product(self.found[:_WITH_TWINS], _SOURCE_FACTORS):
            x = fit.x.copy()
            x[c.LOG_RHO] += math.log(factor)
            tries.append((x, fit.free))
        self._add("source sizes", tries)

    def finish(self) -> list[Fitted]:
        """Fit the best lenses with less parallax and motion too, and then on all the data.

        The very best is kept in full and as a static lens, whatever those score.
        """
        self._try_source_sizes()
        extras = self.lenses.extras
        kinds = [[], *(part for part in (c.PARALLAX, c.MOTION) if {*part} < {*extras}), extras]
        chosen = []
        for rank, fit in enumerate(
            x for x in self.found[:_LEADERS] if x.cost < self._limit(_TO_LIST)
        ):
            # If the static form is about as good, no form in between is worth its parameters.
            tries = [(fit.x, c.STATIC + x) for x in kinds if len(c.STATIC + x) < len(fit.free)]
            forms = self._fits(f"static {rank}", tries[:1], math.inf)
            if forms and forms[0].cost > fit.cost + 2 * PER_PARAMETER:
                forms += self._fits(f"simpler {rank}", tries[1:], fit.score)
            best = min([*forms, fit], key=lambda x: x.score)
            others = [*forms[:1], fit] if rank == 0 else []
            chosen += [best, *(x for x in others if x is not best)]
        chosen.sort(key=lambda fit: fit.score)
        out = self._on_all_data("all data, best", chosen[:1], math.inf)
        out += self._on_all_data(
            "all data", chosen[1:], out[0].cost + _PLAUSIBLE if out else math.inf
        )
        # The bins may have favoured another static lens than the data themselves do.
        least = min(out, key=lambda fit: fit.cost, default=None)
        if least is not None and least.free != c.STATIC:
            still = [Fitted(math.inf, least.x, c.STATIC)]
            limit = least.cost + _PLAUSIBLE
            out += [
                y for y in self._on_all_data("all data, static", still, limit) if y.cost < limit
            ]
        return self._distinct(out)

    @staticmethod
    def _distinct(fits: list[Fitted]) -> list[Fitted]:
        fits = sorted(fits, key=lambda fit: fit.score)
        return [fit for k, fit in enumerate(fits) if not any(_repeats(fit, x) for x in fits[:k])]

    def _on_all_data(self, name: str, fits: list[Fitted], limit: float) -> list[Fitted]:
        rows = self.tasks.run(name, [("on_all_data", x.x, x.free, limit) for x in fits])
        out = (Fitted(x[0, 0], x[0, 1:], fit.free) for x, fit in zip(rows, fits, strict=True))
        return [fit for fit in out if fit.cost < math.inf]


def vectors_in(fits: list[Fitted]) -> np.ndarray:
    return np.array([fit.x for fit in fits])


def _best_distinct(fits: list[Fitted]) -> list[Fitted]:
    """Return the best fit of each distinct lens, in the order of their scores."""
    fits = sorted((fit for fit in fits if fit.cost < math.inf), key=lambda fit: fit.score)
    return [fits[k] for k in distinct(vectors_in(fits))]


def best_untried(batches: list[np.ndarray], tried: np.ndarray, count: int) -> np.ndarray:
    """Return the best distinct vectors that are new. Each row is a cost and a vector."""
    rows = np.vstack(batches)
    vectors = rows[np.argsort(rows[:, 0]), 1:]
    return vectors[distinct(vectors, tried)[:count]]


def _may_curve(fit: Fitted) -> bool:
    """Say whether a typical orbit of this size would turn appreciably within an Einstein time."""
    years = math.exp(fit.x[c.LOG_T_E]) / DAYS_PER_YEAR
    return c.prior_width(c.MEAN_MOTION, math.exp(fit.x[c.LOG_S])) * years > _CURVING


def _is_far_fetched(fit: Fitted) -> bool:
    """Say whether the parallax and the rates are extreme, as when they make up for a wrong lens."""
    pulls = c.prior_pulls(fit.x)[c.PARALLAX + c.MOTION]
    return float(pulls @ pulls) > _FAR_FETCHED


def _repeats(fit: Fitted, other: Fitted) -> bool:
    """Say whether two fits are one solution. With parallax, a lens and its reflection are two."""
    is_reflected = c.PI_N in fit.free and fit.x[c.U0] * other.x[c.U0] < 0
    return fit.free == other.free and not is_reflected and not distinct(fit.x[None], other.x[None])


def _is_explored(fit: Fitted, explored: list[Fitted]) -> bool:
    """Say whether its twins were tried already, at a cost not over a tenth, or 10, higher."""
    near = (x for x in explored if not distinct(fit.x[None], x.x[None]))
    return any(fit.cost > 0.9 * x.cost - 10 for x in near)
