"""Exploring a posterior on an emulator, and training that emulator wherever the explorers go.

In each round, many explorers walk on the emulator, half of them at a raised temperature. Some of
their places are then computed exactly, mostly those that the emulator knows least about, and it is
fitted again. So it comes to reach somewhat further than the posterior does. The explorers are split
between two runs, which never see each other's places. None of this enters the chain: it only shapes
the chain's proposals.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from mlorbit.sampling.checkpoint import Checkpoint
from mlorbit.sampling.emulator import Directions, Emulator, relevance
from mlorbit.sampling.mixture import Mixture, log_sum
from mlorbit.sampling.moves import Moves, Walkers
from mlorbit.sampling.proposal import Proposal, Visited
from mlorbit.sampling.target import SamplingTarget

RUNS = 2
_EXPLORERS = 320
_TEMPERATURE = 1.8  # of the hot explorers' likelihood
_WALKS, _DRAWS = 10, 2  # in a round, and the independent draws in each walk
_KEPT = 6  # of those walks, whose ends the next proposals are fitted to
_COMPUTED = 8  # light curves in a round, for each coordinate and for four more
_WHEN_SETTLED = 0.3  # the share of those that is computed once the emulator is good
_NEW_DIRECTIONS = 4  # in a round; the first has three times as many, and one for each coordinate
_MOST_VALUES = 2e7  # of residuals that are held at once
# The rounds before the chain's first step, and in all; between those, one for so many steps.
_LEAST_ROUNDS, _FIRST_ROUNDS, _MOST_ROUNDS, _STEPS_A_ROUND = 3, 20, 50, 10
_GROWTH = 1.12  # of any coordinate's range over two rounds, below which the explorers have settled
_HIDDEN = 0.01  # the share of the posterior that it may wrongly rule out, in two rounds running
# The emulator's error in ln L that needs no more work, and that which always does.
_GOOD, POOR = 0.4, 1.5
_TRIAL, _HOPELESS = 6, 2.2  # the rounds before its progress is judged; an error to give up at
_PROGRESS = 0.8  # the share to which a middling error must fall in three rounds


class Exploration:
    """The explorers and the emulator of one chain.

    Whatever a resumed run needs is kept as arrays in the chain's `learned`:

        points, costs, components   those that were computed, with their -2 ln L
        directions                  which of those points gave the `Directions`
        explorers                   their last few places, as (walks, explorers, coordinates)
        errors, ranges              each round's error of the emulator, and the explorers' spreads
        hidden                      the share of the posterior that it missed at its frontier

    Args:
        run, target, anchors, seed: As for a `Sampler`.
    """

    def __init__(
        self, run: Checkpoint, target: SamplingTarget, anchors: Mixture, seed: Sequence[int]
    ) -> None:
        self._run, self._target, self._anchors, self._seed = run, target, anchors, seed
        self._is_hot = np.arange(_EXPLORERS) // RUNS % 2 == 1
        self._directions: Directions | None = None
        self._emulator: tuple[int, Emulator] | None = None  # with the number of its points

    @property
    def rounds(self) -> int:
        return len(self._run.learned.get("errors", ()))

    @property
    def error(self) -> float:
        """The emulator's typical error in ln L, at points that it had not been fitted to."""
        return float(self._run.learned["errors"][-1])

    def has_settled(self) -> bool:
        """Say whether the explorers spread no further, and the emulator gets no better."""
        if self.rounds < _LEAST_ROUNDS:
            return False
        errors, ranges = self._run.learned["errors"], self._run.learned["ranges"]
        has_stalled = self.rounds > _TRIAL and min(errors[-3:]) > _PROGRESS * min(errors[:-3])
        is_spreading = (ranges[-1] > _GROWTH * ranges[-3]).any()
        is_walled_in = max(self._run.learned["hidden"][-2:]) > _HIDDEN
        return not (is_spreading or is_walled_in) and errors[-1] < (POOR if has_stalled else _GOOD)

    def wants_a_round(self) -> bool:
        """Say whether it is unsettled but not hopeless, and has not had its share of the work."""
        if self.rounds > _TRIAL and min(self._run.learned["errors"][-4:]) > _HOPELESS:
            return False
        allowed = min(_FIRST_ROUNDS + self._run.steps // _STEPS_A_ROUND, _MOST_ROUNDS)
        return self.rounds < allowed and not self.has_settled()

    @property
    def emulator(self) -> Emulator:
        learned = self._run.learned
        if self._emulator is None or self._emulator[0] != len(learned["costs"]):
            features = self._target.cheap_log_prob_and_features(learned["points"])[1]
            fitted = Emulator(features, learned["components"], learned["costs"])
            self._emulator = len(features), fitted
        return self._emulator[1]

    def forecast(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `cheap_log_prob` and the emulator's ln L, for points with any leading axes."""
        cheap, features = self._target.cheap_log_prob_and_features(u.reshape(-1, u.shape[-1]))
        allowed, costly = cheap > -np.inf, np.full(len(cheap), -np.inf)
        costly[allowed] = np.fmax(self.emulator(features[allowed]), -np.inf)
        return cheap.reshape(u.shape[:-1]), costly.reshape(u.shape[:-1])

    def log_density(self, u: np.ndarray) -> np.ndarray:
        """Return the forecast of the log-posterior."""
        return np.add(*self.forecast(u))

    def _heat(self, costly: np.ndarray) -> np.ndarray:
        """Return what a hot explorer gains at this ln L. It has a limit, lest they get lost."""
        depth, size = -self.emulator.least / 2 - costly, len(self._run.best)
        return np.minimum(depth * (1 - 1 / _TEMPERATURE), size / 2 + 5)

    def _heated(self, u: np.ndarray) -> np.ndarray:
        """Return the explorers' log-density."""
        cheap, costly = self.forecast(u)
        return cheap + costly + self._heat(costly) * self._is_hot

    def visited(self, run: int | None) -> Visited:
        """Return the last places of one run's explorers, or of all."""
        u = self._run.learned["explorers"][
            :, slice(None) if run is None else slice(run, None, RUNS)
        ]
        return Visited.of(self._target.transform, u, self.log_density(u))

    def advance(self, walkers: np.ndarray, missed: np.ndarray) -> None:
        """Do one round. The first sets out from the `walkers`. The `missed` points are added."""
        rng = np.random.default_rng([*self._seed, 4, self.rounds])
        count, order = _COMPUTED * (walkers.shape[1] + 4), self._target.dependency_order()
        visited = [self.visited(k) if self.rounds else None for k in range(RUNS)]
        moves = Moves(
            self._target.transform, [Proposal(self._anchors, x, order, rng) for x in visited]
        )
        if not self.rounds:
            return self._begin(walkers, moves, count, rng)
        learned = dict(self._run.learned)
        now, places = self._without_strays(learned["explorers"][-1], walkers, rng), []
        for _ in range(_WALKS):
            places.append((now := moves.walk(now, self._heated, _DRAWS, rng)).u)
        learned["explorers"] = np.array(places[-_KEPT:])

        if self.has_settled() and self.error < _GOOD:
            count = int(_WHEN_SETTLED * count)
        usual = rng.permutation(now.u[~self._is_hot])[: count // 3]
        frontier, shares = self._frontier(np.array(places), count - len(usual))
        expected = self.forecast(u := np.vstack([usual, frontier]))[1]
        found = self._compute(learned, np.vstack([u, missed]), _NEW_DIRECTIONS)
        misses, beyond = np.split(np.fmax(found[: len(u)] - expected, -1e300), [len(usual)])
        level = log_sum(misses) - np.log(len(misses))
        error = _error(np.exp(misses - level))
        z = self._target.transform.forward(learned["explorers"].reshape(-1, walkers.shape[1]))[0]
        new = {
            "errors": error,
            "hidden": shares @ np.expm1(np.clip(beyond - level - error, 0, 30)),
            "ranges": np.ptp(np.quantile(z, [0.025, 0.975], axis=0), axis=0),
        }
        self._run.learned = learned | {k: np.append(learned[k], [x], 0) for k, x in new.items()}

    def _begin(
        self, walkers: np.ndarray, moves: Moves, count: int, rng: np.random.Generator
    ) -> None:
        """Put the explorers where the walkers are; compute points near those and the anchors."""
        starts, size = _dealt(walkers, max(_EXPLORERS, 2 * count)), walkers.shape[1]
        nearby = moves.nearby(starts, rng)[0]
        nearby[::4] = self._target.transform.inverse(self._anchors.draw(len(nearby[::4]), rng))
        nearby = nearby[self._target.cheap_log_prob(nearby) > -np.inf][: count + count // 2]
        learned = {"points": walkers[:0], "costs": np.empty(0), "components": np.empty((0, 0))}
        learned |= {"directions": np.empty(0, int), "explorers": starts[None, :_EXPLORERS]}
        learned |= {"errors": np.array([np.inf]), "hidden": np.array([np.inf])}
        self._compute(learned, np.vstack([walkers, nearby]), size + 3 * _NEW_DIRECTIONS)
        self._run.learned = learned | {"ranges": np.zeros((1, size))}

    def _frontier(self, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Choose so many of the (walks, explorers) places that the emulator knows least about.

        Each is another explorer's. They come with the share of the posterior that each stands for.
        """
        features = self._target.cheap_log_prob_and_features(places.reshape(-1, places.shape[2]))[1]
        novelty = np.nan_to_num(self.emulator.novelty(features)).reshape(places.shape[:2])
        explorers = np.argsort(-novelty.max(axis=0))[:count]
        walks, shares = novelty.argmax(axis=0)[explorers], np.ones(novelty.shape)
        hot = np.exp(-self._heat(self.emulator(features).reshape(novelty.shape))[:, self._is_hot])
        shares[:, self._is_hot] = hot / hot.mean()
        return places[walks, explorers], shares[walks, explorers] / shares.size

    def _without_strays(
        self, u: np.ndarray, walkers: np.ndarray, rng: np.random.Generator
    ) -> Walkers:
        """Put each explorer whom an earlier emulator led astray on another's place in its run."""
        u, costly = u.copy(), self.forecast(u)[1]
        is_lost = ~(costly > np.quantile(costly, 0.75) - (depth := typical_depth(u.shape[1])))
        is_lost |= ~(costly > -self.emulator.least / 2 - 5 * depth)
        for run in range(RUNS):
            own, lost = u[run::RUNS], is_lost[run::RUNS]
            others = np.vstack([own[~lost], walkers[run::RUNS]])
            own[lost] = others[rng.integers(len(others), size=lost.sum())]
        return Walkers(u, self._heated(u))

    def dispersed(self, count: int) -> np.ndarray:
        """Return places for so many walkers, which are those of their own runs' hot explorers."""
        return _dealt(self._run.learned["explorers"][-1, self._is_hot], count)

    def _residual_directions(self, learned: dict[str, np.ndarray]) -> Directions:
        """Return the directions. They are too large to store, so a resumed run finds them again."""
        known = learned["directions"]
        if self._directions is None or len(self._directions.rows) != len(known):
            best = self._run.best[None]
            self._form = self._target.residual_form(best[0])
            self._directions = Directions(self._target.costly_residuals(best, self._form)[1][0])
            if len(known):
                for row in self._target.costly_residuals(learned["points"][known], self._form)[1]:
                    self._directions.add(row)
        return self._directions

    def _compute(self, learned: dict[str, np.ndarray], u: np.ndarray, most: int) -> np.ndarray:
        """Add points to the emulator's, with up to `most` new directions; return their ln L."""
        directions, found = self._residual_directions(learned), []
        for part in np.array_split(u, int(len(u) * directions.rows.shape[1] / _MOST_VALUES) + 1):
            log_likelihood, residuals = self._target.costly_residuals(part, self._form)
            found.append(log_likelihood)
            if not (has := log_likelihood > -np.inf).any():
                continue
            costs = np.append(learned["costs"], -2 * log_likelihood[has])
            sizes = np.linalg.norm(learned["components"], axis=1), directions.distances(residuals)
            weights = relevance(costs, np.concatenate(sizes), u.shape[1])[-len(residuals) :]
            chosen = np.array(directions.extend(residuals, weights**2, most), int)
            most -= len(chosen)
            # The earlier points had little along the new directions, or they would have given them.
            earlier = np.pad(learned["components"], ((0, 0), (0, len(chosen))))
            learned["directions"] = np.append(learned["directions"], len(earlier) + chosen)
            learned["components"] = np.vstack([earlier, directions.components(residuals)])
            learned["points"], learned["costs"] = np.vstack([learned["points"], part[has]]), costs
        return np.concatenate(found)


def typical_depth(size: int) -> float:
    """Return how far below the best ln L a hot explorer may well be, with so many coordinates."""
    return 2.0 * size + 10


def _error(ratios: np.ndarray) -> float:
    """Return the Gaussian error in ln L that would make Metropolis refuse as many proposals.

    `ratios` are those of the true likelihood to the forecast, at draws from the latter. Their own
    spread will not do: a few of them may be ruled out by a caustic on one epoch, at little cost.
    """
    accepted = np.minimum.outer(ratios, ratios).mean() / ratios.mean()
    return float(-np.sqrt(2) * ndtri(np.fmax(accepted, 1e-3) / 2))


def _dealt(u: np.ndarray, count: int) -> np.ndarray:
    """Repeat or cut some walkers to so many, and keep each in its run."""
    return np.resize(u[: len(u) // RUNS * RUNS], (count, u.shape[1]))
