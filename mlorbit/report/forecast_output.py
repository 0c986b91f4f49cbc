"""A forecast as text, as a table and as a plot."""

import numpy as np
from matplotlib.figure import Figure

from mlorbit.report.forecast import BANDS, QUANTITIES, ImageForecast, Plan, evenly
from mlorbit.report.style import COLOURS, DATE, styled
from mlorbit.report.summary import Interval, show, text_table, verdict_note

_SHOWN = 12  # dates
_USEFUL = 1.0  # sigmas, below which no date is advised


def _title(forecast: ImageForecast) -> str:
    return f"solution {forecast.solution}" + f", image {forecast.image}" * bool(forecast.node)


def _unit(name: str) -> str:
    return QUANTITIES[name].replace(" ", "")


def calendar(date: float) -> str:
    return str(np.datetime64("1995-10-09T12", "h") + round(24 * date))[:10]


def text(found: list[ImageForecast], dates: np.ndarray, plans: list[Plan], verdict: str) -> str:
    rows = []
    for image in found:
        node = [Interval(*np.degrees(image.node))] if image.node else []
        cells = map(show, (*node, *image.amplitudes))
        rows.append([_title(image), f"{image.probability:.3f}", *cells])
    header = ["", "probability", "node, deg", "K primary, km/s", "K secondary, km/s"]
    lines = [verdict_note(verdict), ""] if verdict else []
    lines.append(text_table([header[: len(rows[0])], *rows]))
    shown = evenly(dates, _SHOWN)
    for forecast in found:
        rows = [["date", "", *(f"{name}, {_unit(name)}" for name in forecast.bands)]]
        for k in shown:
            values = (show(Interval(*x[1:4, k])) for x in forecast.bands.values())
            rows.append([f"{dates[k]:.2f}", calendar(dates[k]), *values])
        lines += ["", f"{_title(forecast).capitalize()} (median, 68%):", text_table(rows)]
    about = "The fit has no orbit, so nothing is predicted of the two bodies."
    if found[0].node:
        about = (
            "Velocities are from the centre of mass's, positive receding. The position angle is "
            "the secondary's, north through east."
        )
    lines += ["", f"{about} The lens's place is its centre of mass's, from the source."]
    if plans and max(plan.sigmas for plan in plans) < _USEFUL:
        lines.append("No measurement on these dates would tell them apart by even one sigma.")
    for plan in (x for x in plans if x.sigmas >= _USEFUL):
        when = " and ".join(f"{date:.2f} ({calendar(date)})" for date in plan.dates)
        lines.append(
            f"To tell them apart by {plan.quantity}, measure on {when}: {plan.sigmas:.1f} sigma."
        )
    if len(found) > 1 and len(dates) < 2 and found[0].node:
        lines.append("Give several dates to learn which would best tell these apart.")
    return "\n".join(lines)


def table(
    found: list[ImageForecast], dates: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The columns, with a row for each forecast and date; and their units."""
    columns, units = {"date": np.tile(dates, len(found))}, {"date": "d"}
    for name in ("solution", "image", "probability"):
        columns[name] = np.repeat([getattr(x, name) for x in found], len(dates))
    for name in found[0].bands:
        for row, suffix in enumerate(BANDS):
            columns[name + suffix] = np.concatenate([x.bands[name][row] for x in found])
            units[name + suffix] = QUANTITIES[name]
    return columns, units


@styled
def plot(found: list[ImageForecast], dates: np.ndarray, verdict: str) -> Figure:
    """A column for each mirror image, so that the two never overlap."""
    images, names = sorted({x.image for x in found}), list(found[0].bands)
    figure = Figure(figsize=(1 + 4.5 * len(images), 1 + 1.7 * len(names)), layout="constrained")
    grid = figure.subplots(len(names), len(images), sharex=True, sharey="row", squeeze=False)
    for forecast in found:
        column, colour = grid[:, images.index(forecast.image)], COLOURS[(forecast.solution - 1) % 7]
        for axes, (name, bands) in zip(column, forecast.bands.items(), strict=True):
            wraps = (name == "position_angle") & (np.abs(np.diff(bands[2], prepend=np.nan)) > 180)
            label = f"solution {forecast.solution}: {forecast.probability:.1%}"
            if len(dates) <= _SHOWN:
                axes.vlines(dates, bands[0], bands[4], color=colour, lw=1)
                axes.vlines(dates, bands[1], bands[3], color=colour, lw=3)
                axes.plot(dates, bands[2], "o", color=colour, label=label)
                continue
            bands = np.where(wraps, np.nan, bands)
            for k in (0, 1):
                axes.fill_between(dates, bands[k], bands[4 - k], color=colour, alpha=0.2, lw=0)
            axes.plot(dates, bands[2], color=colour, lw=1, label=label)
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(f"{name.replace('_', ' ').replace('rv', 'velocity,')}\n[{_unit(name)}]")
    for column, image in zip(grid.T, images, strict=True):
        column[0].set_title(f"mirror image {image}: " * bool(found[0].node) + "68 and 95%")
        column[0].legend(fontsize=8, ncols=2)
        column[-1].set_xlabel(DATE)
    figure.suptitle(verdict_note(verdict), fontsize=9)
    return figure
