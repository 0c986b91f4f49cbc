"""Simple light curves of stars that vary for other reasons, which a binary lens can imitate.

Each has the interface of a lens's magnifier, with a date `t0` and a time scale `t_e`. As for a
lens, each data set has its own amplitude and level.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlorbit.curve.view import View
from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import GEOMETRY, LensParameters
from mlorbit.search.blind.event import Event
from mlorbit.search.blind.least_squares import Space, minimise
from mlorbit.search.blind.residuals import anomalies
from mlorbit.search.blind.single_lenses import is_brightening

Params = dict[str, float]
DIP, RANDOM = "a dip", "a star that varies at random"
_UNUSED = dict.fromkeys(GEOMETRY, 1.0)  # which completes their parameters for a likelihood
_MOST_POINTS = 2000  # of a data set, to which the starts are fitted
_STARTS, _FIRST_STEPS, _FINALISTS, _STEPS = 6, 4, 2, 30
_FASTER = 3.0  # an outburst rises at least this much faster than it fades; a lens's peak does not
_CYCLES = 1.5, 12.0  # of a periodic star. With more, no lens comes near its light curve anyway
_LN_POWERS = math.log(0.5), math.log(8)


def _pulse(days: np.ndarray, p: Params) -> np.ndarray:
    """Two half bells with their own widths and powers. The later one may have a heavy tail."""
    before = np.exp(-((np.abs(days) / (p["t_e"] * math.exp(p["rise"]))) ** math.exp(p["steep"])))
    late, tail = (np.abs(days) / p["t_e"]) ** math.exp(p["power"]), p["tail"] ** 2 + 1e-6
    return np.where(days < 0, before, np.exp(-np.log1p(tail * late) / tail))


def _wave(days: np.ndarray, p: Params) -> np.ndarray:
    phase = 2 * np.pi * days / p["t_e"]
    return np.cos(phase) + p["cos"] * np.cos(2 * phase) + p["sin"] * np.sin(2 * phase)


def _magnify(shape: Callable, sign: float, view: View, params: LensParameters) -> np.ndarray:
    values = 1 + sign * shape(view.times - params["t0"], params) / 10
    return np.repeat(values[:, None], len(view.darkening), axis=1)


class Variable(NamedTuple):
    """One such model as fitted: its name in a sentence, its likelihood and its parameters."""

    name: str
    photometry: Photometry
    params: Params


def fit_variables(event: Event) -> Iterator[Variable]:
    """Yield the best dip, outburst and periodic light curve."""
    sets = [_thinned(x) for x in event.clean]
    thin = event.full.single.with_data(sets, flux_priors=False)
    order = np.argsort(thin.times)
    signal = np.concatenate([(x.flux - np.median(x.flux)) / x.error for x in sets])[order]
    found, span = anomalies(thin.times[order], signal, 4), float(np.ptp(thin.times))
    shapes = {"steep": _LN_POWERS, "power": _LN_POWERS, "tail": (-2.0, 2.0)}

    def pulses(sign: float, rises: tuple[float, ...], lags: tuple[float, ...]) -> list[Params]:
        near = [x for x in found if x.sign == sign][:1] + event.peaks(1) * (sign > 0)
        return [
            {"t0": x.date - lag * x.half_width, "t_e": x.half_width * (1 + lag), "rise": rise}
            | {"steep": 0.7, "power": 0.7 * (sign < 0), "tail": 0.3}
            for x, rise, lag in itertools.product(near, rises, lags)
        ]

    periods = span / np.geomspace(*_CYCLES, 80)
    waves = [
        {"t0": event.peaks(1)[0].date, "t_e": period, "cos": 0.0, "sin": 0.0} for period in periods
    ]
    outbursts = pulses(1, (-1.5, -3.5), (0, 0.5, 1))
    for name, shape, sign, starts, bounds in (
        (DIP, _pulse, -1, pulses(-1, (0.0,), (0,)), shapes | {"rise": (-5, 5)}),
        ("an outburst", _pulse, 1, outbursts, shapes | {"rise": (-9, -math.log(_FASTER))}),
        ("a periodic star", _wave, 1, waves, {"t_e": tuple(np.log(periods[[-1, 0]]))}),
    ):
        magnify = functools.partial(_magnify, shape, sign)
        own = thin.with_magnifiers(magnify)
        best = sorted((_UNUSED | x for x in starts), key=own)[:_STARTS]
        for steps, kept in ((_FIRST_STEPS, _FINALISTS), (_STEPS, 1)):
            best = sorted((_fit(own, x, bounds, steps) for x in best), key=own)[:kept]
        if best and is_brightening(own, best[0]):  # that is, its amplitude has the intended sign
            whole = event.full.single.with_data(event.full.single.datasets, flux_priors=False)
            whole = whole.with_magnifiers(magnify)
            weighed = event.without_outliers(whole, best[0])
            yield Variable(name, whole, _fit(weighed, best[0], bounds, _FIRST_STEPS))


def constant_star(event: Event) -> Variable:
    """Return a star that varies only by correlated noise, if at all."""
    whole = event.full.single.with_data(event.full.single.datasets, flux_priors=False)
    flat = whole.with_magnifiers(functools.partial(_magnify, _wave, 0.0))
    return Variable(RANDOM, flat, _UNUSED | {"cos": 0.0, "sin": 0.0})


def free_in(params: Params) -> list[str]:
    return [name for name in params if name in ("t0", "t_e") or name not in _UNUSED]


def _thinned(data: DataSet) -> DataSet:
    rows = slice(None, None, len(data.times) // _MOST_POINTS + 1)
    arrays = {name: getattr(data, name)[rows] for name in ("times", "flux", "error")}
    return replace(data, **arrays, limb_darkening=0.0, darkening_sigma=0.0)


def _fit(photometry: Photometry, start: Params, bounds: dict[str, Any], steps: int) -> Params:
    """Fit all the parameters. The time scale is fitted, and bounded, in its logarithm."""
    names, values = free_in(start), start | {"t_e": math.log(start["t_e"])}
    limits = {"t_e": (-7.0, 10.0)} | bounds
    low, high = np.array([limits.get(name, (-math.inf, math.inf)) for name in names], float).T
    longest = np.array([start["t_e"] / 2 if name == "t0" else 0.7 for name in names])

    def named(x: np.ndarray) -> Params:
        params = dict(zip(names, x.tolist(), strict=True))
        return _UNUSED | params | {"t_e": math.exp(params["t_e"])}

    space = Space([*range(len(names))], low, high, longest)
    x = np.array([values[name] for name in names])
    return named(minimise(lambda x: photometry.residuals(named(x)), x, space, steps)[1])
