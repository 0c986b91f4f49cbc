"""One panel of a light curve, with its residuals: all the data sets on a common scale."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from mlorbit.data.dataset import PER_MAG, ZERO_POINT, DataSet
from mlorbit.data.likelihoods.photometry import FluxFit, Photometry
from mlorbit.lens.parameters import Values
from mlorbit.report.style import DATE, literal, look
from mlorbit.report.windows import Span, covered, observers

_MOST_BARS = 3000  # in a panel; more points go without theirs
_MOST_NAMED = 19  # data sets in a legend; the rest share one entry
_STRETCH = 2.0  # the most by which a further observer's curve may widen a zoom's axis
_GREY = {"color": "0.7", "fmt": "o", "mew": 0}


class _Scale(NamedTuple):
    """The vertical axis: magnifications, or the magnitudes that a source and a blend would have."""

    label: str = "magnification"
    in_magnitudes: bool = False
    source: float = 1.0  # fluxes, where magnitude 0 is a flux of 1
    blend: float = 0.0

    def height(self, magnification: np.ndarray) -> np.ndarray:
        if not self.in_magnitudes:
            return magnification
        flux = self.source * magnification + self.blend
        return -2.5 * np.log10(np.where(flux > 0, flux, np.nan))

    def slope(self, magnification: np.ndarray) -> np.ndarray:
        """Return the size of the height's change for each unit of magnification."""
        if not self.in_magnitudes:
            return np.ones_like(magnification)
        return self.source / PER_MAG * 10 ** (0.4 * self.height(magnification))


def _scale(photometry: Photometry, fit: FluxFit, magnitudes: bool | str) -> _Scale:
    """Take the named data set's scale, or that of the largest from the ground in magnitudes."""
    if not magnitudes:
        return _Scale()
    sets = photometry.datasets
    usable = [
        k
        for k, data in enumerate(sets)
        if data.in_magnitudes and magnitudes in (True, data.name)
        if fit.source[k] > 0 and fit.source[k] + fit.blend[k] > 0
    ]
    if not usable:  # fluxes have no known zero point
        return _Scale(r"$-2.5 \log_{10}$ magnification", True)
    k = max(usable, key=lambda k: (not sets[k].satellite, len(sets[k].times)))
    unit = 10 ** (-0.4 * ZERO_POINT)
    gap = " " if len(sets[k].name) <= 12 else "\n"
    label = f"magnitude{gap}({literal(sets[k].name[:24])})"
    return _Scale(label, True, fit.source[k] * unit, fit.blend[k] * unit)


def _model_style(observer: int) -> dict[str, Any]:
    return {"color": "k", "lw": 0.8, "ls": ("-", "--", ":", "-.")[min(observer, 3)]}


def _curve(photometry: Photometry, params: Values, data: DataSet, span: Span) -> Any:
    """Return dates and one observer's magnifications, which are NaN outside the span."""
    times = covered(data, *span)
    curve = photometry.curve(times, data).magnification(params)
    return times, np.where((times >= span[0]) & (times <= span[1]), curve, np.nan)


def _as_drawn(photometry: Photometry, params: Values, fit: FluxFit) -> np.ndarray:
    """Return the magnification at each point, on the curve that is drawn for its observer.

    That curve is of one band. In another, a second source has a different share of the light, and
    the limb is darkened differently, so a point that fits well would seem to lie off the curve.
    """
    out, sets = fit.magnification.copy(), photometry.datasets
    for like in observers(photometry):
        is_other = [x.satellite == like.satellite and x is not like for x in sets]
        rows = np.flatnonzero(np.repeat(is_other, [len(x.times) for x in sets]))
        if len(rows):
            rows = rows[np.argsort(photometry.times[rows])]
            out[rows] = photometry.curve(photometry.times[rows], like).magnification(params)
    return out


def _near_the_anomaly(curves: list[np.ndarray]) -> list[int]:
    """Return the observer whose curve bends most, and those whose curves lie near that one."""
    own = {k: x for k, x in enumerate(curves) if len(x) > 2 and np.ptp(x)}
    bends = {k: np.ptp(x - np.linspace(x[0], x[-1], len(x))) for k, x in own.items()}
    first = own[max(bends, key=bends.__getitem__)] if own else np.zeros(1)
    return [k for k, x in own.items() if np.ptp(np.append(x, first)) <= _STRETCH * np.ptp(first)]


class Panels:
    """Draws a model over the data. Each data set is aligned by its own source and blend flux.

    A point is as far from the drawn curve as it is from the model in its own band.

    Args:
        photometry: The data.
        params: The model's parameters.
        magnitudes: Whether to plot magnitudes, or the name of the set whose scale they take.

    Attributes:
        photometry: The data.
        fit: The fluxes and residuals.
        groups: The name, style and data sets of each entry of the legend.
    """

    def __init__(self, photometry: Photometry, params: Values, magnitudes: bool | str = False):
        self.photometry, self._params = photometry, params
        self.fit = fit = photometry.fit_fluxes(params)
        self._scale, sets = _scale(photometry, fit, magnitudes), photometry.datasets
        sizes = [len(data.times) for data in sets]
        self._owner = np.repeat(np.arange(len(sets)), sizes)
        self._times = photometry.times
        source = np.where(fit.source == 0, np.nan, fit.source)[self._owner]
        errors = np.concatenate([data.error for data in sets]) / source
        self._model = _as_drawn(photometry, params, fit)
        self._observed, self._errors = self._model + fit.residuals * errors, np.abs(errors)

        named = list(range(len(sets)))
        if len(sets) > _MOST_NAMED + 1:  # the satellites, and then the largest
            named.sort(key=lambda k: (not sets[k].satellite, -sizes[k]))
            named = sorted(named[:_MOST_NAMED])
        self.groups = [(literal(sets[k].name[:30]), look(n), [k]) for n, k in enumerate(named)]
        if others := sorted({*range(len(sets))} - {*named}):
            self.groups.append((f"{len(others)} smaller data sets", _GREY, others))

    def draw(self, top: Any, bottom: Any, span: Span, is_zoom: bool = False) -> None:
        """Draw the light curve between two dates, and its residuals below.

        A zoom's axis is not stretched for an observer whose curve lies far from the anomaly.
        """
        scale, curves, sites = self._scale, [], observers(self.photometry)
        for index, data in enumerate(sites):
            times, curve = _curve(self.photometry, self._params, data, span)
            top.plot(times, heights := scale.height(curve), zorder=3, **_model_style(index))
            curves.append(heights[np.isfinite(heights)])
        low, high = top.get_ylim()
        if is_zoom and sites[1:] and (near := _near_the_anomaly(curves)):
            sites, shown = [sites[k] for k in near], np.concatenate([curves[k] for k in near])
            low, high = shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown)
        satellites = [data.satellite for data in sites]
        sets = [
            k for k, data in enumerate(self.photometry.datasets) if data.satellite in satellites
        ]

        inside = (self._times > span[0]) & (self._times < span[1])
        times, model = self._times[inside], self._model[inside]
        observed, errors = self._observed[inside], self._errors[inside]
        heights, bars = scale.height(observed), errors * scale.slope(observed)
        per_unit = np.ones(len(times)) if scale.in_magnitudes else 100 / model
        offsets, is_crowded = (heights - scale.height(model)) * per_unit, len(times) > _MOST_BARS
        for _, style, members in self.groups:
            if not (rows := np.isin(self._owner[inside], members)).any():
                continue
            style = style | {"ms": 2.2, "lw": 0.4, "rasterized": is_crowded}
            # The most precise sets go on top, and those without a name at the bottom.
            roughness = np.nan_to_num(np.median(errors[rows] / model[rows]))
            style["zorder"] = 1 if members[1:] else 2 - np.tanh(roughness)
            own = bars[rows] * (rows.sum() <= _MOST_BARS and len(times) <= 3 * _MOST_BARS)
            top.errorbar(times[rows], heights[rows], own, **style)
            bottom.errorbar(times[rows], offsets[rows], own * per_unit[rows], **style)

        seen = heights[(bars < 0.05 * (high - low)) & np.isin(self._owner[inside], sets)]
        if len(seen) > 10:  # a poor model must not hide them
            low, high = min(low, np.quantile(seen, 0.02)), max(high, np.quantile(seen, 0.98))
        sizes = np.abs(offsets[np.isfinite(offsets)])
        limit = 2.2 * np.quantile(sizes, 0.9) if sizes.any() else 1.0
        top.set_ylim(low - 0.02 * (high - low), high + 0.03 * (high - low))
        bottom.axhline(0, color="k", lw=0.8, zorder=3)
        bottom.set(ylim=(-limit, limit), xlim=span)
        for axes, values in ((top, heights), (bottom, offsets)):
            self._mark_those_off(axes, times, values, self._owner[inside])
            axes.yaxis.set_inverted(scale.in_magnitudes)

    def _mark_those_off(
        self, axes: Any, times: np.ndarray, values: np.ndarray, owner: np.ndarray
    ) -> None:
        """Put a triangle on the edge for each point that lies beyond it."""
        low, high = axes.get_ylim()
        colours = np.empty(len(self.photometry.datasets), object)
        for _, style, members in self.groups:
            colours[members] = style["color"]
        # A flux below 0 has no magnitude, and counts as too faint.
        for edge, rows, is_up in ((low, values < low, False), (high, ~(values <= high), True)):
            if rows.any():
                marker = "^" if is_up != self._scale.in_magnitudes else "v"
                places = (
                    times[rows],
                    np.full(rows.sum(), edge + (0.5 - is_up) * 0.05 * (high - low)),
                )
                axes.scatter(
                    *places,
                    9,
                    "none",
                    marker=marker,
                    edgecolors=[*colours[owner[rows]]],
                    lw=0.5,
                    zorder=4,
                )
        axes.set_ylim(low, high)

    def overlay(
        self, pair: tuple[Any, Any], span: Span, photometry: Photometry, params: Values, style: Any
    ) -> None:
        """Draw another model's flux on this one's scale, and its difference among the residuals."""
        fit, limits, scale = (
            photometry.fit_fluxes(params),
            [x.get_ylim() for x in pair],
            self._scale,
        )
        sets = self.photometry.datasets
        inside = (self._times > span[0]) & (self._times < span[1])
        # The set that says most of these dates gives the fluxes, as the models' blends differ.
        weights = np.bincount(
            self._owner[inside], np.nan_to_num(self._errors[inside] ** -2.0), len(sets)
        )
        for site in observers(self.photometry):
            satellite = site.satellite
            k = max(
                (k for k, x in enumerate(sets) if x.satellite == satellite), key=weights.__getitem__
            )
            if (weights[k] or satellite is None) and self.fit.source[k]:
                times, curve = _curve(photometry, params, sets[k], span)
                own = _curve(self.photometry, self._params, sets[k], span)[1]
                curve = (
                    fit.source[k] * curve + fit.blend[k] - self.fit.blend[k]
                ) / self.fit.source[k]
                if sets[k] is not site:  # move it to the drawn curve's band, as the points are
                    drawn = self.photometry.curve(times, site).magnification(self._params)
                    curve, own = curve - own + drawn, drawn
                offsets = (scale.height(curve) - scale.height(own)) * (
                    1 if scale.in_magnitudes else 100 / own
                )
                for axes, values in zip(pair, (scale.height(curve), offsets), strict=True):
                    axes.plot(times, values, zorder=3.5, **style)
        for axes, ends in zip(pair, limits, strict=True):
            axes.set_ylim(ends)

    def draw_in(
        self, figure: Any, cells: tuple[Any, Any], span: Span, labelled: bool, is_zoom: bool = False
    ) -> Any:
        """Make a pair of axes in two cells of a figure's grid, draw there, and return the upper."""
        top = figure.add_subplot(cells[0])
        bottom = figure.add_subplot(cells[1], sharex=top)
        self.draw(top, bottom, span, is_zoom)
        top.tick_params(labelbottom=False)
        bottom.set_xlabel(DATE)
        bottom.locator_params(axis="x", nbins=4)
        if labelled:
            self.label(top, bottom)
        return top

    def label(self, top: Any, bottom: Any) -> None:
        top.set_ylabel(self._scale.label)
        bottom.set_ylabel("residual [mag]" if self._scale.in_magnitudes else "residual [%]")

    def legend(self, figure: Any, title: str, lines: dict[str, Any] | None = None) -> None:
        """Put a legend above a figure's panels, and make the figure taller by as much.

        `lines` are the styles of any further curves, by name.
        """
        names = [name for name, _, _ in self.groups]
        marks = [
            Line2D([], [], color=style["color"], marker=style["fmt"], ms=4.5, mew=0, ls="")
            for _, style, _ in self.groups
        ]
        sites = observers(self.photometry)
        for index, data in enumerate(sites if sites[1:] else ()):
            names.append(f"model for {literal(data.name[:20]) if data.satellite else 'Earth'}")
            marks.append(Line2D([], [], **_model_style(index)))
        for name, style in (lines or {}).items():
            names.append(name)
            marks.append(Line2D([], [], **style))
        columns = max(int(figure.get_figwidth() / (0.55 + 0.07 * max(map(len, names)))), 1)
        figure.set_figheight(figure.get_figheight() + 0.3 + 0.17 * -(-len(names) // columns))
        options = {"loc": "outside upper center", "fontsize": 8, "handletextpad": 0.3}
        figure.legend(marks, names, ncols=columns, title=literal(title), **options)
