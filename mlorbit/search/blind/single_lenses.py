"""Fits of a single lens, with one source or two."""

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from mlorbit.curve.second_source import ratio_name
from mlorbit.curve.single_lens import NO_COMPANION
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import PARALLAX, LensParameters
from mlorbit.search.blind.event import LEAST_CHANGE, Data, Event
from mlorbit.search.blind.least_squares import Space, minimise, with_prior
from mlorbit.search.blind.residuals import Anomaly

Lens = dict[str, float]
Fit = tuple[float, Lens]  # with its cost
# For the parameters that are fitted in their logarithm: the least, the greatest, and a weak prior's
# centre and width.
_LOGGED = {"t_e": (0.02, 3000, 25, 2.0), "rho": (1e-5, 1.0, 2e-3, 3.0)}
_LOGGED |= {"rho_2": _LOGGED["rho"], "flux_ratio": (1e-6, 1e3, 0.1, 5.0)}
_WIDTHS = {"u0": 2.0, "u0_2": 2.0, "pi_e_n": 0.7, "pi_e_e": 0.7}
_COLOUR = 0.5  # the scatter in ln of a band's flux ratio about the first band's
_MOST_BANDS = 8
# Days in which a source moves by its radius, and the scatter in ln beyond that. Even a giant takes
# less, but a source as large as the Einstein ring could imitate parallax or a blend.
_LONGEST_CROSSING, _CROSSING_SCATTER = 3.0, 0.5
_LONGEST_STEP = 0.7  # of the optimiser, in any coordinate but a date, where it is t_E / 2
_POINT, _LARGEST = 1e-4, 0.9  # a start's rho for a point source, and the most that one may have
_COVERING = 1.6  # a start's rho over its u0, for a source that covers the lens
_SOFT = 3.0  # sigmas, beyond which a loss that passes an anomaly by is logarithmic
_FIRST_STEPS, _FINALISTS, _STEPS = 6, 3, 40  # every start gets a few, and the best ones more
_PEAKS = 3  # of the light curve, about which starts are made
_U0_STARTS, _LARGER_U0 = (0.02, 0.2, 1.0), (0.3, 0.7, 1.3)
_LONGEST_START = 500.0  # days, in t_E
# The underlying lens has a parallax only if that lowers its cost to this share, less so much.
# A lesser gain may come from imitating the anomaly.
_PARALLAX_SHARE, _PARALLAX_GAIN = 0.7, 12.0
_AS_GOOD_SHARE, _AS_GOOD = 1.1, 15.0  # likewise, the most that a less blended lens may cost
_LEFT_OUT = 3.0  # half-widths on each side of an anomaly


def fit_single(
    photometry: Photometry,
    lens: Lens,
    iterations: int,
    change: float,
    softness: float = math.inf,
    held: str = "",
) -> Fit:
    """Fit all that `lens` has but `held`. Beyond `softness` sigmas the loss is logarithmic."""
    names = list(lens)
    kinds = ["flux_ratio" if name.startswith("flux_ratio") else name for name in names]
    is_logged = np.array([kind in _LOGGED for kind in kinds])
    table = [
        (*np.log(_LOGGED[kind][:3]), _LOGGED[kind][3])
        if kind in _LOGGED
        else (-np.inf, np.inf, 0.0, _WIDTHS.get(kind, np.inf))
        for kind in kinds
    ]
    low, high, centre, width = np.array(table).T
    colours = [k for k, name in enumerate(names) if name != kinds[k]]
    sizes = [k for k, name in enumerate(names) if name.startswith("rho")]
    longest = np.array(
        [0.5 * lens["t_e"] if name.startswith("t0") else _LONGEST_STEP for name in names]
    )

    def named(x: np.ndarray) -> Lens:
        return dict(zip(names, np.where(is_logged, np.exp(x * is_logged), x).tolist(), strict=True))

    def residuals(x: np.ndarray) -> np.ndarray:
        values = photometry.residuals(LensParameters(NO_COMPANION | named(x), "static"))
        if softness < math.inf:
            values = np.copysign(softness * np.sqrt(np.log1p((values / softness) ** 2)), values)
        tints = (x[colours] - x[kinds.index("flux_ratio")]) / _COLOUR if colours else ()
        log_t_star = x[sizes] + x[names.index("t_e")]
        too_slow = np.maximum(log_t_star - math.log(_LONGEST_CROSSING), 0) / _CROSSING_SCATTER
        return with_prior(values, np.concatenate([(x - centre) / width, tints, too_slow]))

    x = np.array([*lens.values()], float)
    x[is_logged] = np.log(x[is_logged])
    space = Space([k for k, name in enumerate(names) if name != held], low, high, longest)
    cost, x = minimise(residuals, x, space, iterations, change)
    return cost, named(x)


def is_brightening(photometry: Photometry, params: Lens) -> bool:
    """Say whether the data sets that see the most of this model have a positive source flux."""
    fit = photometry.fit_fluxes(params)
    signals = [
        flux * abs(flux) * np.var(fit.magnification[rows]) * np.sum(data.error**-2.0)
        for flux, rows, data in zip(fit.source, photometry.slices, photometry.datasets, strict=True)
    ]
    return bool(sum(signals) > 0)


def _best(data: Data, starts: Iterable[Lens], softness: float = math.inf) -> Fit:
    """Take a few steps from each start, and go on with the best. A dimming comes last."""

    def rank(fit: Fit) -> tuple[bool, float]:
        cost, lens = fit
        return cost == math.inf or not is_brightening(data.single, NO_COMPANION | lens), cost

    def fits(lenses: Iterable[Lens], iterations: int) -> list[Fit]:
        found = [fit_single(data.single, x, iterations, data.change, softness) for x in lenses]
        return sorted(found, key=rank)

    return fits([lens for _, lens in fits(starts, _FIRST_STEPS)[:_FINALISTS]], _STEPS)[0]


def _around(peaks: list[Anomaly]) -> list[Lens]:
    """Return point-source lenses that have the date and the width of each peak."""
    out = []
    for peak, u0 in itertools.product(peaks, _U0_STARTS):
        # The half-width at half maximum, in Einstein times: sqrt(3) u0 for a high peak.
        half_width = min(1.7 * u0, 0.6 * u0 + 0.3)
        t_e = min(peak.half_width / half_width, _LONGEST_START)
        out.append({"t0": peak.date, "u0": u0, "t_e": t_e, "rho": _POINT})
    return out


def _with_parallax(data: Data, fit: Fit, softness: float = math.inf) -> Fit:
    still = dict.fromkeys(PARALLAX, 0.0) | fit[1]
    mirror = still | {name: -still[name] for name in ("u0", "u0_2", "pi_e_n") if name in still}
    return _best(data, [still, mirror], softness)


def _with_sizes(lens: Lens) -> list[Lens]:
    """A source that covers the lens is a separate optimum from a point source."""
    near = max(abs(lens["u0"]), 1e-3)
    grazing = lens | {"rho": min(0.7 * near, _LARGEST), "u0": near}
    covering = lens | {"rho": min(_COVERING * near, _LARGEST), "u0": near / 2}
    return [lens, lens | {"rho": _POINT}, grazing, covering]


def underlying_lens(event: Event, start: Lens | None = None) -> Lens:
    """Fit a single lens to the rough bins, with a loss that lets it pass an anomaly by."""
    starts = _around([*event.peaks(_PEAKS), *event.anomalies[:1]]) + (
        [] if start is None else [start]
    )
    fit = _best(event.rough, starts, _SOFT)
    fit = _best(event.rough, _with_sizes(fit[1]), _SOFT)
    if event.has_parallax and start is not None:
        moved = _with_parallax(event.rough, fit, _SOFT)
        fit = moved if moved[0] < _PARALLAX_SHARE * fit[0] - _PARALLAX_GAIN else fit
    return fit[1]


def lenses_without_anomalies(event: Event, lens: Lens) -> list[Lens]:
    """Fit single lenses with the strongest anomalies, or the highest peak, left out in turn."""
    rough, out = event.rough, []
    times, errors = (
        np.concatenate([getattr(x, name) for x in rough.single.datasets])
        for name in ("times", "error")
    )
    for left_out in (event.anomalies[:1], event.anomalies[:3], event.peaks(1)):
        is_out = np.any(
            [np.abs(times - x.date) < _LEFT_OUT * x.half_width for x in left_out], axis=0
        )
        data = rough._replace(single=rough.single.with_errors(errors * np.where(is_out, 1e3, 1)))
        starts = [lens | {"rho": _POINT}, *_around(event.peaks(_PEAKS))]
        out.append(_best(data, starts, _SOFT)[1])
    return out


def less_blended(event: Event, lens: Lens) -> list[Lens]:
    """Return the single lenses with a larger u0 that fit about as well, as for a faint event."""
    fit = functools.partial(
        fit_single, event.rough.single, change=LEAST_CHANGE, softness=_SOFT, held="u0"
    )
    least, out = fit(lens, 0)[0], []
    for u0 in (x for x in _LARGER_U0 if x > 1.5 * abs(lens["u0"])):
        # A shorter t_E keeps the peak about as wide as it was.
        t_e = lens["t_e"] * max(abs(lens["u0"]) / u0, 0.01) ** 0.7
        cost, lens = fit(lens | {"u0": u0, "t_e": t_e}, 10)
        if cost > _AS_GOOD_SHARE * least + _AS_GOOD:
            break
        out.append(lens)
    return out


def single_lenses(event: Event, bases: list[Lens]) -> list[Lens]:
    """Return the best single lens on the fine bins, and the best with parallax."""
    starts = [{k: x for k, x in lens.items() if k not in PARALLAX} for lens in bases]
    fit = _best(event.fine, starts + _around(event.peaks(2)))
    fit = _best(event.fine, _with_sizes(fit[1]))
    if not event.has_parallax:
        return [fit[1]]
    moved = [_with_parallax(event.fine, x) for x in (fit, (0.0, bases[0]))]
    return [fit[1], min(moved, key=lambda x: x[0])[1]]


def second_sources(event: Event, bases: list[Lens]) -> list[Lens]:
    """Return the best single lens with two sources on the fine bins, and the best with parallax."""
    starts = []
    bumps = [x for x in event.anomalies if x.sign > 0][:3] + event.peaks(_PEAKS)[1:]
    for lens in ({k: x for k, x in own.items() if k not in PARALLAX} for own in bases[:3]):
        # The second source may also pass far from the lens, and only broaden the main peak.
        far = Anomaly(lens["t0"], max(3 * abs(lens["u0"]), 0.5) * lens["t_e"], 1.0, 0.0)
        for bump in (*bumps, far):
            near = min(bump.half_width / lens["t_e"], 1.0)
            second = {"t0_2": bump.date, "u0_2": near / 2, "rho_2": near / 10}
            tries = [lens | second | {"flux_ratio": x} for x in np.geomspace(1e-4, 3, 10).tolist()]
            starts.append(min(tries, key=lambda x: event.rough.single(NO_COMPANION | x)))
    lens = _best(event.rough, starts)[1]
    bands = [*dict.fromkeys(data.band for data in event.full.single.datasets)][1:_MOST_BANDS]
    lens |= {ratio_name(band): lens["flux_ratio"] for band in bands}
    near = max(abs(lens["u0_2"]), 1e-4)
    fit = _best(
        event.fine, [lens, lens | {"rho_2": min(_COVERING * near, _LARGEST), "u0_2": near / 2}]
    )
    if not event.has_parallax:
        return [fit[1]]
    other_side = 0.0, fit[1] | {"u0_2": -fit[1]["u0_2"]}
    moved = [_with_parallax(event.fine, x) for x in (fit, other_side)]
    return [fit[1], min(moved, key=lambda x: x[0])[1]]
