"""What goes into a paper: the solutions' labels, the tables, the other models and their figures."""

import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table
from helpers import T_REF, run
from scipy import optimize

import mlorbit
from mlorbit.fit.comparison import compare_models
from mlorbit.fit.solution_labels import solution_labels
from mlorbit.report import comparison_plot, paper
from mlorbit.report.labels import latex_row
from mlorbit.report.summary import Folded, Interval, show
from mlorbit.report.windows import Spans
from mlorbit.search.starts.degeneracies import inner_or_outer
from validation import centroids as reference

PLANET = {"s0": 0.8, "q": 2e-3, "u0": 0.02, "alpha0": 1.2, "rho": 0.004, "t_e": 30.0, "t0": T_REF}
PLANET |= {"pi_e_n": 0.1, "pi_e_e": 0.15}
TIMES = T_REF + np.sinh(np.linspace(-5, 5, 240))


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """A planet at a high peak, with a close and a wide solution, an outlier and a trend."""
    folder, rng = tmp_path_factory.mktemp("paper"), np.random.default_rng(0)
    flux = mlorbit.LightCurve(TIMES, reference.COORDS, T_REF).magnification(PLANET) + 0.3
    error, seeing = 0.02 * flux, rng.uniform(1, 3, len(TIMES))
    flux += error * rng.standard_normal(len(TIMES)) * 1.5 + 0.2 * (seeing - 2)
    flux[30] += 30 * error[30]
    np.savetxt(
        folder / "a.dat",
        np.transpose([TIMES, flux, error, seeing]),
        header="HJD flux flux_err seeing",
    )
    start = {k: x for k, x in PLANET.items() if k != "rho"}
    config = {
        "event": {"name": "100% test_1", "coords": reference.COORDS, "t_ref": T_REF},
        "data": [
            {
                "file": str(folder / "a.dat"),
                "name": 'a "b", c',
                "limb_darkening": 0,
                "detrend": ["seeing"],
            }
        ],
        "model": {"motion": "static"},
        "start": start,
        "starts": [{"s0": 1.25}],
        "fixed": {"rho": 0.004},
        "scale": {"theta_e": 0.8, "d_source": 8.0},
        "errors": {"rescale": True, "clip": 5},
        "sampler": {"max_steps": 30, "walkers": 16},
        "output": {"folder": str(folder / "fit")},
    }
    result = mlorbit.run_fit(config, cores=0, progress=False)
    return result, mlorbit.write_report(result)


def test_the_quantities_that_papers_quote(fit):
    result, text = fit
    x = Table.read(result.folder / "samples.ecsv")[7]
    assert x["a_perp"] == pytest.approx(x["s0"] * x["theta_e"] * x["d_lens"])
    assert x["t_star"] == pytest.approx(0.004 * x["t_e"])
    parallax = complex(x["pi_e_n"], x["pi_e_e"])
    motion = parallax / x["pi_e"] / x["t_e"] + x["pi_e"] * reference.earth(np.array(T_REF))[1]
    assert x["mu_rel_helio"] == pytest.approx(0.8 * 365.25 * abs(motion), rel=1e-3)
    assert ")e-3" in text
    # The planet is near the mass at which the unit changes, and both tables must have the same.
    summary = json.loads((result.folder / "summary.json").read_text())
    unit = "MEarth" if summary["quantities"]["mass_2"]["median"] < 1e-4 else "MJup"
    assert f"\nmass_2 [{unit}] " in text and re.search(rf"\nmass_2 +{unit} ", text)


def test_solutions_are_labelled_and_only_like_is_pooled(fit):
    result, text = fit
    assert {x.label for x in result.solutions} == {"close, u0 > 0", "wide, u0 > 0"}
    pooled = text.partition("in what means the same")[2]
    assert "\ns0 " not in pooled and all(
        f"\n{x} " in pooled for x in ("q", "a_perp", "t_e", "alpha0")
    )
    assert (
        json.loads((result.folder / "summary.json").read_text())["quantities"]["s0"]["pooled"]
        is False
    )


def test_labels_of_inner_and_outer_paths_and_of_lookalikes():
    problem = SimpleNamespace(
        orbit_data=SimpleNamespace(breaks_mirror=False),
        photometry=SimpleNamespace(datasets=[]),
        model=SimpleNamespace(curve_parameters=dict),
    )
    # The path crosses the axis at 0.3 from the host, and the caustic is at 0.37.
    inner = PLANET | {"s0": 1.2, "q": 1e-4, "u0": 0.3, "alpha0": np.pi / 2}
    y1, y2, _ = mlorbit.LightCurve([T_REF], reference.COORDS).trajectory(inner)
    assert y1[0] == pytest.approx(0.3) and abs(y2[0]) < 1e-9
    mirror = inner | {"u0": -0.3, "alpha0": -np.pi / 2}
    bests = [inner, inner_or_outer(inner), mirror, mirror | {"q": 5e-4}]
    samples = [{k: x * np.linspace(0.99, 1.01, 9) for k, x in p.items()} for p in bests]
    assert solution_labels(problem, bests, samples) == [
        "inner, u0 > 0",
        "outer, u0 > 0",
        "inner, u0 < 0, q = 0.0001",
        "inner, u0 < 0, q = 0.0005",
    ]


def test_small_numbers_and_an_angle_s_wrap():
    assert show(Interval(1.53e-4, 1.574e-4, 1.62e-4)) == "(1.574 +0.046 -0.044)e-4"
    row = latex_row("mass_2", "Msun", [Interval(6e-5, 6.8e-5, 7.6e-5), None])
    assert row == [r"$M_2$ [$M_\oplus$]", "$22.6^{+2.7}_{-2.7}$", ""]
    angles = np.radians([230.0, 230.2, 229.9, 229.8 - 360, 230.1 - 720])
    assert np.degrees(Folded({"alpha0": angles})["alpha0"]) == pytest.approx(230, abs=0.3)


def test_the_residuals_have_every_point_and_the_fit_s_chi2(fit):
    result, text = fit
    table = Table.read(result.folder / "residuals.ecsv")
    assert len(table) == 240 and np.flatnonzero(table["clipped"]).tolist() == [30]
    assert table["data_set"][0] == 'a "b", c' and table["residual"][30] > 10
    kept = table[~table["clipped"]]
    assert np.sum(((kept["flux"] - kept["model"]) / kept["error"]) ** 2) == pytest.approx(
        result.chi2
    )
    [trend] = json.loads((result.folder / "summary.json").read_text())["data"][0]["trends"]
    assert abs(trend["coefficient"] - 0.2) < 3 * trend["error"] < 0.04 and "unit of seeing" in text
    curve = Table.read(result.folder / "model_curve.ecsv")
    there = np.interp(kept["date"], curve["date"], curve["magnification"])
    assert there == pytest.approx(np.array(kept["magnification"]), rel=3e-3)


def test_the_single_lens_is_that_of_an_independent_fit(fit):
    result, models = fit[0], Table.read(fit[0].folder / "models.ecsv")
    chi2 = dict(zip(models["model"], models["chi2"], strict=True))
    assert [*chi2] == [
        "single lens",
        "single lens, parallax",
        "single lens, parallax, second source",
        "static binary",
        "static binary, parallax",
    ]
    assert (
        chi2["single lens"] >= chi2["single lens, parallax"] > chi2["static binary"] > result.chi2
    )
    [data] = result.problem.photometry.datasets
    limb = np.exp(2j * np.pi * (np.arange(400) + 0.5) / 400)

    def residuals(x):  # the disc's magnification is an integral along its limb
        z = ((data.times - T_REF - x[0]) / x[2] + 1j * x[1])[:, None] + x[3] * limb
        curve = np.mean(np.sqrt(1 + 4 / np.abs(z) ** 2) * (z.conj() * limb).real, axis=1) / x[3]
        design = (
            np.column_stack([curve, 1 + 0 * curve, data.trends[0].values]) / data.error[:, None]
        )
        return design @ np.linalg.lstsq(design, data.flux / data.error)[0] - data.flux / data.error

    own = [models[0]["t0"] - T_REF, *(models[0][x] for x in ("u0", "t_e", "rho"))]
    starts = own, [0.01, 0.02, 30, 0.004], [0.01, 0.02, 30, 0.03]
    ends = [optimize.least_squares(residuals, x, x_scale="jac") for x in starts]
    assert chi2["single lens"] == pytest.approx(2 * min(x.cost for x in ends), abs=5)


def test_any_two_models_can_be_compared(fit):
    result, models = fit[0], compare_models(fit[0])
    pair = comparison_plot.chosen_pair(models, ("1", "wide, u0 > 0"))
    own = sorted((x for x in models if x.is_fitted), key=lambda x: x.solution)
    spans = Spans(result.problem.photometry, own[0].lens)
    axes = comparison_plot.plot(result.problem, own, models, pair, spans, "").axes[-1]
    assert axes.get_title() == "single lens\nless wide, u0 > 0"
    assert axes.patches[-1].get_data().values[-1] == pytest.approx(
        pair[0].chi2 - pair[1].chi2, rel=0.1
    )
    with pytest.warns(mlorbit.MlorbitWarning, match="no model 'x' .* 1: single lens;"):
        assert comparison_plot.chosen_pair(models, ("1", "x")) is None
    assert all(
        (result.folder / f"{x}.pdf").exists() for x in ("comparison", "parallax", "trajectory")
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile_and_fit_on_a_page(fit, tmp_path):
    summary = json.loads((fit[0].folder / "summary.json").read_text())
    row = summary["quantities"]["t0"]
    for part in (summary, *summary["solutions"]):  # as many rows and solutions as any fit has
        part["quantities"] |= dict.fromkeys(paper._FITTED + paper._PHYSICAL + paper._ELEMENTS, row)
    summary["solutions"] *= 5
    (tmp_path / "many.tex").write_text(paper.table(summary))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{summary}\input{models} More.\end{document}"
    )
    for name in ("summary", "models"):
        shutil.copy(fit[0].folder / f"{name}.tex", tmp_path)
    for name in ("summary", "models", "paper", "many"):
        options = {
            "cwd": tmp_path,
            "stdin": subprocess.DEVNULL,
            "capture_output": True,
            "text": True,
        }
        done = subprocess.run(["pdflatex", "-halt-on-error", name], check=True, **options)
        assert "Overfull" not in done.stdout, name


def test_a_forecast_carries_the_verdict(tmp_path):
    names = "s0 sz gamma_par gamma_perp gamma_z alpha0 mass r_e q theta_e".split()
    rows = np.random.default_rng(0).normal(
        [1, 0.3, 0.2, 0.5, 0.4, 1, 0.5, 2, 0.3, 1], 0.01, (50, 10)
    )
    rows[::2, [1, 4]] *= -1  # the mirror image in the sky plane
    record = {"format": "samples", "format_version": 4, "t_ref": T_REF, "verdict": "ambiguous"}
    Table(rows, names=names, meta={"mlorbit": record}).write(tmp_path / "s.ecsv")
    options = "--dates", 8700, 8720, "--rv-error", 100, "-o", tmp_path / "p.ecsv"
    status, out, _ = run("predict", tmp_path / "s.ecsv", *options)
    assert status == 0 and out.startswith("Orbital motion is ambiguous")
    assert "by even one sigma" in out and "measure on" not in out
    assert Table.read(tmp_path / "p.ecsv").meta["mlorbit"]["verdict"] == "ambiguous"
