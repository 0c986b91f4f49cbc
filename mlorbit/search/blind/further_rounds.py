"""The search for a binary lens with a second source, or a third body, if no binary will do."""

import math

import numpy as np

from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import LensParameters, Values
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind import triples
from mlorbit.search.blind.further_lenses import FurtherLenses, survivors
from mlorbit.search.blind.rounds import (
    PER_PARAMETER,
    POOR,
    Fitted,
    Rounds,
    best_untried,
    vectors_in,
)
from mlorbit.search.blind.tasks import Tasks

KINDS = {"second source": c.SECOND, "third body": c.THIRD}
_MOST_ROUNDS = 14
_PATIENCE, _PATIENCE_IF_POOR = 1, 5  # rounds in a row that may gain nothing
_NEW_STARTS, _FINE_FITS, _LEADERS = 3, 2, 3
_PROMISING = 8.0  # by which a quick fit must beat the binary lenses', to get a finite source
_WORTH_LISTING = 20.0  # in chi^2 on the fine bins, below the best binary lens
_GENERATIONS, _GAIN = 12, 0.03  # at most; and the share of the quick cost that counts as a gain
_IDLE, _IDLE_IF_POOR = 2, 4  # generations in a row that may gain nothing
_TOO_SLOW = 2.0  # seconds for one light curve of a triple lens, of which the rounds need hundreds
NOT_TRIED = (
    " A third body was not tried: so many points lie on caustics that it could take hours. To try "
    "it, set search_effort = 2 in [model]."
)


def affordable_kinds(photometry: Photometry, binary: Values, effort: float) -> list[str]:
    """Return the `KINDS` to search for. A slow third body needs more than the default effort.

    Its cost is that of the best `binary` lens with a light, distant companion.
    """
    triple = LensParameters({**binary, "s3": 5.0, "q3": 1e-3 * max(binary["q"], 1.0), "psi": 2.0})
    is_too_slow = effort <= 1 and photometry.signal.triple_seconds(triple) > _TOO_SLOW
    return [kind for kind, own in KINDS.items() if not (is_too_slow and own == c.THIRD)]


def bred_triples(
    lenses: FurtherLenses, tasks: Tasks, name: str, batches: list[np.ndarray]
) -> np.ndarray:
    """Improve rows of quick fits of triple lenses by generations, until those gain no more."""
    rows, idle = survivors(batches), 0
    for count in range(_GENERATIONS):
        least, own = rows[0, 0], f"{name}, generation {count}"
        if idle >= (_IDLE if lenses.is_fair(least) else _IDLE_IF_POOR):
            break
        ways = [("next_generation", tasks.rng(f"{own} {way}"), rows, way) for way in range(3)]
        rows = survivors([rows, *tasks.run(own, ways)])
        idle = 0 if rows[0, 0] < (1 - _GAIN) * least else idle + 1
    rows[:, 1:] = [triples.with_nearest_pair(x) for x in rows[:, 1:]]
    return rows


class FurtherRounds(Rounds):
    """The rounds for one of the `KINDS`, which begin from the best `binaries`."""

    lenses: FurtherLenses

    def __init__(
        self, lenses: FurtherLenses, tasks: Tasks, kind: str, binaries: list[Fitted]
    ) -> None:
        super().__init__(lenses, tasks._replace(key=kind), has_orbit=False)
        self._kind, self._binaries = KINDS[kind], vectors_in(binaries)
        self._has_singles = len(lenses.with_two_sources) > 0
        self._quick_cost = float(lenses.quick_costs(self._binaries).min())
        best = binaries[0]
        self._binary_cost = float(lenses.on_fine_bins(best.x, best.free, math.inf)[0])

    def advance(self, misfit: float, single_misfit: float, leads: bool, effort: float) -> bool:
        """Run one more round, unless too many have gained nothing; and say whether it did.

        `misfit` is the least that any model leaves so far, and `single_misfit` a single lens's.
        If that model is fair, only the kind that `leads` goes on.
        """
        is_poor = misfit > POOR * single_misfit
        patience = _PATIENCE_IF_POOR if is_poor else _PATIENCE * leads
        is_done = self.count >= _MOST_ROUNDS * effort or self._idle >= patience * effort
        if self.count and (is_done or not misfit):
            return False
        name, least = f"round {self.count + 1}", self.least_cost()
        rng = [self.tasks.rng(f"{self.tasks.key}, {name} {k}") for k in range(7)]
        batches: list[tuple] = [
            ("from_binaries", rng[k], self._kind, self._binaries, (self.count + k) % 2)
            for k in (0, 1)
        ]
        if self.count:
            batches[1] = "from_new_binaries", rng[1], self._kind
        if self._kind == c.SECOND and is_poor:
            batches += [("from_templates_with_source", rng[k]) for k in (2, 5, 6)]
            batches += [("from_two_sources", rng[3])] * self._has_singles
        elif self._kind == c.SECOND and self.count:
            batches.append(("from_new_binaries", rng[2], self._kind))
        elif self._kind == c.THIRD:
            batches.append(("with_distant_stars", rng[2]))
        if self.found:
            batches.append(("from_best_further", rng[4], vectors_in(self.found[:_LEADERS])))
        quick = np.vstack(self.tasks.run(f"{name}, starts", batches))
        if self._kind == c.THIRD:
            quick = bred_triples(self.lenses, self.tasks, name, [quick])
        quick = quick[quick[:, 0] < self._quick_cost - _PROMISING]
        new = best_untried([quick], self._tried, _NEW_STARTS)
        self._tried = np.vstack([self._tried, new])
        self._refine(name, list(new), _FINE_FITS)
        if self.is_worth_listing():
            self._try_twins(name)
        self.count += 1
        self._idle = (
            0 if self.least_cost() < least - _WORTH_LISTING - 0.1 * misfit else self._idle + 1
        )
        self._store()
        return True

    def misfit(self, fit: Fitted) -> float:
        params = self.lenses.params(fit.x, fit.free)
        return super().misfit(fit) + self.lenses.event.suspect_chi2(params)

    def least_cost(self) -> float:
        """Return that of this kind's best lens on the fine bins, or else of the best binary."""
        return min([self._binary_cost, *(fit.cost for fit in self.found)])

    def is_worth_listing(self) -> bool:
        return self.least_cost() < self._binary_cost - _WORTH_LISTING

    def finish(self) -> list[Fitted]:
        """Fit the best lenses to all the data, with and without any parallax."""
        if not self.is_worth_listing():
            return []
        chosen = [x for x in self.found[:_LEADERS] if x.cost < self.least_cost() + _WORTH_LISTING]
        out = self._on_all_data("all data, best", chosen[:1], math.inf)
        if self.lenses.extras:
            tries = [(x.x, c.STATIC + self._kind) for x in chosen]
            chosen += self._fits("without parallax", tries, chosen[-1].cost + 4 * PER_PARAMETER)
        others = sorted(chosen[1:], key=lambda x: x.score)[:_LEADERS]
        limit = out[0].cost + _WORTH_LISTING if out else math.inf
        out += [x for x in self._on_all_data("all data", others, limit) if x.cost < limit]
        return self._distinct(out)
