"""A population's distribution: as text, as a table of samples, and as a plot with its band."""

import numpy as np
from matplotlib.figure import Figure

from mlorbit.base.output import provenance, write_table
from mlorbit.base.text import FilePath
from mlorbit.lens.parameters import UNITS
from mlorbit.population.inference import Population
from mlorbit.report.style import COLOURS, styled
from mlorbit.report.summary import Interval, show, text_table

_LABELS = {"e": "eccentricity", "a": "semi-major axis [au]", "period": "period [yr]"}


def text(result: Population, has_efficiency: bool) -> str:
    (low, high), count = result.limits, len(result.events["name"])
    rows = [["", "median and 68% range", ""]]
    for name, values in result.samples.items():
        mark = "mostly prior" if name in result.like_the_prior else ""
        rows.append([name, show(Interval(*np.quantile(values, [0.16, 0.5, 0.84]))), mark])
    if has_efficiency:
        selection = f"Selection is modelled only by your efficiency in {result.of}."
    elif result.is_conditioned:
        selection = (
            "Each event is conditioned on its projected separation, which cancels any selection on "
            "that. Selection is not modelled otherwise."
        )
    else:
        selection = f"Selection is not modelled: it must not depend on {result.of}."
    return "\n".join(
        [
            f"{count} events, as {result.form} in {result.of} from {low:g} to {high:g}:",
            text_table(rows),
            f"The Monte Carlo variance of ln L is {result.variance:.2g}; it should be under 1.",
            f"{selection} The other elements keep each event's own prior.",
        ]
    )


def write(result: Population, path: FilePath, seed: int) -> None:
    details = ("of", "form", "limits", "variance", "converged", "warnings", "is_conditioned")
    record = provenance("population", seed=seed, **{k: getattr(result, k) for k in details})
    record["events"] = {name: values.tolist() for name, values in result.events.items()}
    write_table(path, result.samples, dict.fromkeys(("mean", "median"), UNITS[result.of]), record)


@styled
def plot(result: Population) -> Figure:
    figure, x = Figure(figsize=(5.5, 3.8), layout="constrained"), result.grid
    axes, is_e = figure.subplots(), result.of == "e"
    bands = np.quantile(result.densities * (1 if is_e else x), [0.025, 0.16, 0.5, 0.84, 0.975], 0)
    axes.fill_between(x, bands[0], bands[4], color=COLOURS[0], alpha=0.18, lw=0, label="95%")
    axes.fill_between(x, bands[1], bands[3], color=COLOURS[0], alpha=0.35, lw=0, label="68%")
    axes.plot(x, bands[2], color=COLOURS[0], label="median")
    inner = np.abs(x - np.mean(result.limits)) <= 0.48 * np.ptp(result.limits) if is_e else x > 0
    axes.set(xlim=result.limits, ylim=(0, 1.1 * bands[4, inner].max()), xlabel=_LABELS[result.of])
    axes.set_xscale("linear" if is_e else "log")
    axes.set_ylabel("density" if is_e else "density in the natural logarithm")
    axes.legend(title=f"{len(result.events['name'])} events")
    return figure
