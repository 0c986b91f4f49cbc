"""A whole search: single lenses, then binary ones, then their ranking and the verdict."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX, Values
from mlorbit.model.problem import ErrorOptions
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import InProcess, PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind import single_lenses as singles
from mlorbit.search.blind.binary_lenses import BinaryLenses
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.further_lenses import FurtherLenses
from mlorbit.search.blind.further_rounds import (
    KINDS,
    NOT_TRIED,
    FurtherRounds,
    affordable_kinds,
    bred_triples,
)
from mlorbit.search.blind.ranking import SearchResult, rank
from mlorbit.search.blind.residuals import anomalies, lone_outliers
from mlorbit.search.blind.rounds import POOR, Fitted, Rounds, best_untried
from mlorbit.search.blind.scoring import is_noise
from mlorbit.search.blind.tasks import Tasks

LEAST_POINTS = 20
_REFINED, _STARTS = 4, 2  # of the quick fits for a fit's starts: given a finite source, and kept
_BASES = 5  # the best binary lenses, to which a second source or a third body is added
_HOPELESS = 500.0  # in chi^2 above a rival, beyond which a lens is not refitted to all the data


class BlindOptions(NamedTuple):
    """What the search may fit, and how long it goes on.

    Attributes:
        parallax: Whether to fit a parallax, if the event has coordinates.
        motion: The most that the lens may do: `static`, `linear`, or any other word for an orbit.
        effort: A factor on the number of rounds.
        seed: Of the random starts.
        errors: Whether to rescale the errors in the last fits, and where to clip outliers.
    """

    parallax: bool = True
    motion: str = "keplerian"
    effort: float = 1.0
    seed: int = 0
    errors: ErrorOptions = ErrorOptions()


def reference_date(datasets: list[DataSet]) -> float:
    """Return the middle of the event's signal, to a tenth of a day, as a choice of t_ref."""
    times, signals = [], []
    for data in datasets:
        order = np.argsort(data.times, kind="stable")
        values = ((data.flux - np.median(data.flux)) / data.error)[order]
        kept = ~lone_outliers(values)
        times.append(data.times[order][kept])
        signals.append(values[kept])
    order = np.argsort(dates := np.concatenate(times), kind="stable")
    rises = [x for x in anomalies(dates[order], np.concatenate(signals)[order], 5) if x.sign > 0]
    return round(float(rises[0].date if rises else np.median(dates)), 1)


@quiet
def check_searchable(photometry: Photometry) -> None:
    if photometry.points < LEAST_POINTS + 2 * len(photometry.datasets):
        raise InputError(f"{photometry.points} points are too few for a search; give a [start]")
    if not Event(photometry).anomalies:
        raise InputError("the photometry is constant, so there is nothing to search for")


@quiet
def search_event(
    photometry: Photometry,
    options: BlindOptions,
    open_pool: PoolFactory,
    journal: Journal,
    progress: Progress,
) -> SearchResult:
    """Search for the lenses that fit this photometry, or go on with the search in the journal."""
    check_searchable(photometry)
    photometry.compile(progress.say)
    progress.say("Fitting a single lens, with one source and with two.")
    event, bases = _prepared(photometry, options)
    one = [_on_all_data(event, x) for x in singles.single_lenses(event, bases)]
    two = singles.second_sources(event, bases)

    misfit = event.misfit(event.full.single, NO_COMPANION | one[-1])
    extras = [*c.PARALLAX] if event.has_parallax else []
    if options.motion != "static":
        extras += c.MOTION
    lenses = BinaryLenses(event, [*bases, one[0]], extras)
    lenses.compile(progress.say)
    kinds = [*KINDS]
    try:
        with open_pool(lenses.run) as pool:
            tasks = Tasks(pool, journal, progress, options.seed)
            rounds = Rounds(lenses, tasks, options.motion not in ("static", "linear"))
            rounds.search(misfit, options.effort, functools.partial(is_noise, event, one))
            fits = rounds.finish()
        least, binaries = fits[0].cost if fits else math.inf, _named(lenses, fits)
        is_left = fits and (rounds.misfit(fits[0]) or event.suspect_chi2(binaries[0]))
        if is_left and not is_noise(event, one, binaries[0]):
            kinds = affordable_kinds(photometry, binaries[0], options.effort)
            progress.say(f"The residuals are not white. Trying a {', and a '.join(kinds)}.")
            rebinned = Event(photometry, bases[0], options.errors, binaries[0])
            further = FurtherLenses(rebinned, bases, c.PARALLAX if event.has_parallax else [])
            vectors = [c.single_with_two_sources(x, event.t_ref) for x in two]
            further.with_two_sources = np.array(vectors)
            with open_pool(further.run) as pool:
                leaders = [fits[0], *rounds.found[:_BASES]]
                tasks = tasks._replace(pool=pool)
                for own in _further(further, tasks, kinds, leaders, misfit, options.effort):
                    binaries += _named(further, own.finish())
    finally:
        journal.save()
    two = [_on_all_data(event, x, least) for x in two]
    optima = tuple(
        (math.exp(x.x[c.LOG_S]), math.exp(-abs(x.x[c.LOG_Q])), x.cost - rounds.found[0].cost)
        for x in rounds.found
    )
    result = rank(event, one, two, binaries, rounds.count)
    return replace(result, optima=optima, reason=result.reason + NOT_TRIED * (kinds != [*KINDS]))


@quiet
def single_lens_fits(
    photometry: Photometry, parallax: bool, near: Values
) -> tuple[list[singles.Lens], ...]:
    """Return the best single lenses with one source and with two, without and with any parallax.

    `near` is a binary lens that fits the data, whose path gives one more start.
    """
    event, bases = _prepared(photometry, BlindOptions(parallax))
    own = {name: float(near[name]) for name in ("t0", "u0", "t_e")} | {"rho": 1e-3}
    bases.insert(
        1, own | ({k: float(near.get(k, 0.0)) for k in PARALLAX} if event.has_parallax else {})
    )
    found = singles.single_lenses(event, bases), singles.second_sources(event, bases)
    return tuple([_on_all_data(event, x) for x in lenses] for lenses in found)


def _prepared(photometry: Photometry, options: BlindOptions) -> tuple[Event, list[singles.Lens]]:
    """Return the event in bins, and single lenses that fit it in part: first, that of the bins."""
    event, lens = Event(photometry, None, options.errors), None
    for _ in range(2):  # the bins follow the lens, and the lens is fitted to the bins
        event.has_parallax &= options.parallax
        lens = singles.underlying_lens(event, lens)
        event = Event(photometry, lens, options.errors)
    assert lens is not None
    event.has_parallax &= options.parallax
    bases = [lens, *singles.lenses_without_anomalies(event, lens)]
    return event, bases + singles.less_blended(event, lens)


def _named(lenses: BinaryLenses, fits: list[Fitted]) -> list[dict[str, float]]:
    return [dict(lenses.params(fit.x, fit.free)) for fit in fits]


def _further(
    lenses: FurtherLenses,
    tasks: Tasks,
    kinds: Iterable[str],
    binaries: list[Fitted],
    single_misfit: float,
    effort: float,
) -> list[FurtherRounds]:
    """Search for each kind in turn, until one leaves white residuals or none gains any more.

    Return the rounds of those that come near the best.
    """
    every = [FurtherRounds(lenses, tasks, kind, binaries) for kind in kinds]
    with tasks.progress.bar("Further sources and bodies", unit=" rounds") as bar:
        for count in itertools.count(min(x.count for x in every)):
            due = [x for x in every if x.count <= count]
            best = [binaries[0], *(fit for x in every for fit in x.found[:1])]
            misfit = min(map(every[0].misfit, best))
            least = min(x.least_cost() for x in every)
            ran = [x.advance(misfit, single_misfit, x.least_cost() == least, effort) for x in due]
            if due and not any(ran):
                break
            bar.update()
    least = min(x.least_cost() for x in every)
    return [x for x in every if x.least_cost() < least + _HOPELESS]


@quiet
def further_starts(
    photometry: Photometry,
    kind: str,
    binaries: Sequence[Values],
    best: Values,
    options: BlindOptions,
) -> list[dict[str, float]]:
    """Return static lenses with one of the `KINDS`, as starts for a fit.

    Args:
        photometry: The data, under white noise.
        kind: What to add to the lens.
        binaries: Plain lenses that fit in part.
        best: The best model so far, of any kind. If it fits poorly, new lenses are searched for.
        options: Whether to fit a parallax; the effort of that search, or 0 for none; and the seed.
    """
    if photometry.points < LEAST_POINTS + 2 * len(photometry.datasets):
        return []
    event = Event(photometry)
    event.has_parallax &= options.parallax
    lens = singles.underlying_lens(event)
    event = Event(photometry, lens, binary=binaries[0])
    lenses = FurtherLenses(event, [lens], c.PARALLAX if options.parallax else [])
    vectors = np.array([c.vectors_of(p, event.t_ref) for p in binaries])
    tasks = Tasks(InProcess(lenses.run), Journal(Path(), {}, True), Progress(False), options.seed)
    rng, own = tasks.rng(kind), KINDS[kind]
    if own == c.SECOND and options.effort:
        single_misfit = event.misfit(event.full.single, NO_COMPANION | lens)
        if event.misfit(event.full.binary, best) > POOR * single_misfit > 0:
            fits = [Fitted(0.0, x, lenses.free) for x in c.with_only(lenses.free, vectors)]
            [rounds] = _further(lenses, tasks, [kind], fits, single_misfit, options.effort)
            if rounds.is_worth_listing():
                return _named(lenses, rounds.found[:_STARTS])
    rows = [lenses.from_binaries(rng, own, vectors, is_slight) for is_slight in (False, True)]
    if own == c.THIRD:
        rows = [bred_triples(lenses, tasks, kind, [*rows, lenses.with_distant_stars(rng)])]
        if options.effort and not lenses.is_fair(rows[0][0, 0]):  # the pair may be quite wrong
            rows.append(bred_triples(lenses, tasks, "new", [lenses.from_new_binaries(rng, own)]))
    found = best_untried(rows, vectors[:0], _REFINED if options.effort else _STARTS)
    found[:, c.LOG_RHO] = vectors[0, c.LOG_RHO]  # which the bins hardly measure
    table = np.array([lenses.with_finite_source(x) for x in found])
    kept = best_untried([table[table[:, 0] < math.inf]], vectors[:0], _STARTS)
    kept[:, c.LOG_RHO] = vectors[0, c.LOG_RHO]
    return [c.params_of(x, lenses.free_in(x), event.t_ref) for x in kept]


def _on_all_data(event: Event, lens: singles.Lens, rival: float = math.inf) -> singles.Lens:
    """Fit all the data, unless the lens is far worse than a rival with that cost."""
    photometry = event.for_last_fits(event.full.single, NO_COMPANION | lens)
    if photometry(NO_COMPANION | lens) > rival + _HOPELESS:
        return lens
    return singles.fit_single(photometry, lens, 10, event.full.change)[1]
