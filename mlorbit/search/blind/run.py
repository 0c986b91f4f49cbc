"""A whole search: single lenses, then binary ones, then their ranking and the verdict."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.model.problem import ErrorOptions
from mlorbit.sampling.journal import Journal
from mlorbit.sampling.pool import PoolFactory
from mlorbit.sampling.progress import Progress
from mlorbit.search.blind import coordinates as c
from mlorbit.search.blind import single_lenses as singles
from mlorbit.search.blind.binary_lenses import BinaryLenses
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.ranking import SearchResult, rank
from mlorbit.search.blind.residuals import anomalies, lone_outliers, unexplained
from mlorbit.search.blind.rounds import Rounds
from mlorbit.search.blind.scoring import is_noise
from mlorbit.search.blind.tasks import Tasks

LEAST_POINTS = 20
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
    event, lens = Event(photometry, None, options.errors), None
    for _ in range(2):  # the bins follow the lens, and the lens is fitted to the bins
        event.has_parallax &= options.parallax
        lens = singles.underlying_lens(event, lens)
        event = Event(photometry, lens, options.errors)
    assert lens is not None
    event.has_parallax &= options.parallax
    bases = [lens, *singles.lenses_without_anomalies(event, lens)]
    bases += singles.less_blended(event, lens)
    one = [_on_all_data(event, x) for x in singles.single_lenses(event, bases)]
    two = singles.second_sources(event, bases)

    best = NO_COMPANION | one[-1]
    residuals = event.without_outliers(event.full.single, best).fit_fluxes(best).residuals
    misfit = sum(unexplained(values) for _, values in event.white_residuals(residuals))
    extras = [*c.PARALLAX] if event.has_parallax else []
    if options.motion != "static":
        extras += c.MOTION
    lenses = BinaryLenses(event, [*bases, one[0]], extras)
    lenses.compile(progress.say)
    try:
        with open_pool(lenses.run) as pool:
            tasks = Tasks(pool, journal, progress, options.seed)
            rounds = Rounds(lenses, tasks, options.motion not in ("static", "linear"))
            rounds.search(misfit, options.effort, functools.partial(is_noise, event, one))
            fits = rounds.finish()
    finally:
        journal.save()
    least = fits[0].cost if fits else math.inf
    two = [_on_all_data(event, x, least) for x in two]
    binaries = [dict(lenses.params(fit.x, fit.free)) for fit in fits]
    return rank(event, one, two, binaries, rounds.count)


def _on_all_data(event: Event, lens: singles.Lens, rival: float = math.inf) -> singles.Lens:
    """Fit all the data, unless the lens is far worse than a rival with that cost."""
    photometry = event.for_last_fits(event.full.single, NO_COMPANION | lens)
    if photometry(NO_COMPANION | lens) > rival + _HOPELESS:
        return lens
    return singles.fit_single(photometry, lens, 10, event.full.change)[1]
