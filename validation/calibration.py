"""Are the errors honest? Fit events drawn from the prior, and rank each truth in its posterior.

python -m validation.calibration [--events 100] [--cores N] [--figure docs/calibration.png]

The ranks are uniform if the fit samples the right posterior under the prior that the events came
from. The second fit of each event is flat in the fit parameters, within the same range of a.
"""

import argparse
import multiprocessing
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import mlorbit
from mlorbit.report.labels import label
from mlorbit.report.style import COLOURS, save, styled
from validation import events

NAMES = ("a", "period", "e", "inc")
PRIORS = {"orbit": "the prior on the elements", "flat": "flat in the fit parameters"}
A_RANGE = [0.7, 3.0]  # au, where the Einstein radius is about 3 au
_ORBITS = {"a": stats.loguniform(*A_RANGE), "e": "uniform"}
_THETA_E, _T_E, _D_SOURCE = stats.norm(1.0, 0.08), stats.uniform(25, 15), 8.0


def ranks(seed: int, min_ess: float = 300) -> np.ndarray:
    """For each prior: the share of the posterior below each truth, and whether it converged."""
    rng = np.random.default_rng(seed)
    scale = mlorbit.LensScale.from_observables(
        _THETA_E.rvs(random_state=rng), events.PI_E, _D_SOURCE
    )
    state = mlorbit.OrbitPrior(**_ORBITS).transform(rng.random(6), scale)
    truth, rows = mlorbit.to_elements(state, scale)._asdict(), []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", mlorbit.MlorbitWarning)
        config = events.simulate(Path(folder), state, scale, _T_E.rvs(random_state=rng), 0.01, rng)
        config["scale"], config["priors"] = (
            {"theta_e": _THETA_E, "d_source": _D_SOURCE},
            {"t_e": _T_E},
        )
        config["sampler"] = {"walkers": 16, "min_ess": min_ess, "max_rhat": 1.1, "max_steps": 3000}
        for name in PRIORS:
            own = {"orbit_prior": _ORBITS} if name == "orbit" else {"bounds": {"a": A_RANGE}}
            own |= {"model": {"prior": name}, "output": {"folder": f"{folder}/{name}"}}
            fit = mlorbit.run_fit(config | own, cores=0, progress=False)
            rows.append([*(np.mean(fit.samples[key] < truth[key]) for key in NAMES), fit.converged])
    return np.array(rows)


@styled
def plot(table: np.ndarray) -> Figure:
    """The ranks' distribution functions, in the band that holds 95% of uniform ones whole."""
    figure, ends = Figure(figsize=(9, 2.9), layout="constrained"), np.array([0, 1])
    band = stats.kstwo.ppf(0.95, len(table))
    for column, axes in enumerate(figure.subplots(1, len(NAMES), sharey=True)):
        axes.fill_between(ends, ends - band, ends + band, color="0.88", label="uniform, 95%")
        for row, text in enumerate(PRIORS.values()):
            axes.ecdf(table[:, row, column], color=COLOURS[row], label=text)
        symbol = label(NAMES[column], True).partition(" [")[0]
        axes.set(xlim=ends, ylim=ends, aspect=1, xlabel=f"rank of the true {symbol}")
    figure.axes[0].set_ylabel(f"share of {len(table)} events")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--figure", type=Path)
    args = parser.parse_args()
    rows = []
    with multiprocessing.Pool(args.cores) as pool:
        for seed, row in enumerate(pool.imap(ranks, range(args.events))):
            print(f"event {seed}:", *row.round(3).tolist(), flush=True)
            rows.append(row)
    table = np.array(rows)
    for row, text in enumerate(PRIORS.values()):
        print(f"{text}: {table[:, row, -1].sum():.0f} of {len(table)} fits converged")
        for name, values in zip(NAMES, table[:, row].T, strict=False):
            inside = np.mean(np.abs(values - 0.5) < 0.3413)
            p = stats.kstest(values, "uniform").pvalue
            print(f"  {name}: Kolmogorov-Smirnov p = {p:.2g}; in the 68% range {inside:.0%}")
    if args.figure:
        save(plot(table), args.figure)


if __name__ == "__main__":
    main()
