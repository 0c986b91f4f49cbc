import json
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table
from helpers import KEPLERIAN, edit, run, slow, vbbl_chain, write_event

import mlorbit
from mlorbit.cli import arguments
from mlorbit.cli import demo_event as simulate
from mlorbit.lens.conventions import CONVENTIONS

SCALE = "--theta-star", "5.5+-0.4", "--d-source", "8+-1"


@pytest.fixture
def chain(tmp_path):
    np.save(tmp_path / "chain.npy", vbbl_chain((20, 30)))
    return tmp_path / "chain.npy"


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "mlorbit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reweight" in done.stdout and "argparse" in done.stderr and "numpy" not in done.stderr
    assert tuple(CONVENTIONS) == arguments.CONVENTIONS


def test_reweight_writes_a_table_a_plot_and_latex(chain):
    out, plot, tex = (chain.with_name(name) for name in ("out.ecsv", "plot.png", "table.tex"))
    options = "reweight", chain, "--convention", "vbbl", "-o", out, "--e", "thermal"
    status, shown, _ = run(*options, "--plot", plot, "--latex", tex)
    expected = mlorbit.reweight(chain, "vbbl", prior=mlorbit.OrbitPrior(e="thermal"))
    assert status == 0 and f"Effective sample size: {expected.ess:.0f} of 600" in shown
    assert np.array_equal(Table.read(out)["weight"], expected["weight"])
    assert plot.read_bytes().startswith(b"\x89PNG") and "$P$ [yr] & $" in tex.read_text()

    assert "--overwrite" in run(*options)[2] and len(Table.read(out)) == 600
    assert run(*options, "--overwrite", "--resample", 50)[0] == 0 and len(Table.read(out)) == 50
    assert "reweighted already" in run("reweight", out)[2]


def test_the_real_keplerian_chain(data, tmp_path):
    path = data / "chains" / "ob190033_kepler.npy"
    status, shown, said = run("reweight", path, "--convention", "vbbl", "-o", tmp_path / "out.ecsv")
    assert status == 0 and "Effective sample size: 55 of 4000" in shown and "Refit" in said
    assert re.search(r"\nperiod +yr +55 .* 6\.1 ", shown)
    assert re.search(r"\ne +0\.(90|898) .* 0\.53 ", shown)


@pytest.mark.parametrize("name", ["kepler", "circular"])
def test_the_real_chains_with_a_scale(data, name):
    path = data / "chains" / f"ob190033_{name}.npy"
    status, shown, said = run("reweight", path, "--convention", "vbbl", *SCALE)
    assert (
        status == 0
        and re.search(r"\nmass +Msun .* 0\.1[5-8]\d* \S+ \S+\n", shown)
        and "Refit" in said
    )


def test_elements_prints_parameters_that_give_the_same_orbit():
    def elements(convention, pairs):
        options = "--convention", convention, "--mulens-rotation", "computed"
        lines = run("elements", *options, *pairs)[1].splitlines()
        return lines[:10], dict(line.split(": ", 1) for line in lines if ": " in line)

    table, written = elements("s11", [f"{name}={value}" for name, value in KEPLERIAN.items()])
    assert float(table[0].split()[-1]) == pytest.approx(1.4 * np.hypot(0.8, 0.9))
    for name in ("vbbl", "rtmodel", "pylima", "mulensmodel"):
        assert elements(name, written[name].split())[0] == table


@pytest.mark.parametrize("size", [12, 14])
def test_rtmodels_covariance_gives_errors(tmp_path, size):
    best = np.array(list(mlorbit.convert(KEPLERIAN, "s11", "rtmodel").values()))[:size]
    sigma = np.r_[0.05, np.full(size - 1, 1e-8)]  # in ln s, so a has the same relative error
    rows = [[*best, 1, 0, 99.0], [*sigma, 0.1, 0.1], *np.diag(sigma**2)]
    (tmp_path / "L.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    shown = run("elements", "--file", tmp_path / "L.txt")[1]
    a, _, up, down = map(float, re.search(r"\na +r_E(.*)", shown)[1].split())
    assert (up - down) / (2 * a) == pytest.approx(0.05, rel=0.05)


def test_a_real_rtmodel_fit(data):
    path = data / "chains" / "LO0000-4.txt"
    s, par, gamma3 = np.loadtxt(path, max_rows=1)[[0, 9, 11]]
    shown = run("elements", "--file", path, "--negative-gamma3", "mirror")[1]
    assert float(re.search(r"\na +r_E +(\S+)", shown)[1]) == pytest.approx(
        s * np.hypot(1, par / gamma3)
    )


@pytest.mark.parametrize(
    "motion, scale", [slow("linear", False), slow("linear", True), ("circular", True)]
)
def test_fit_fills_its_folder(tmp_path, motion, scale):
    config = edit(write_event(tmp_path), "keplerian", motion)
    edit(config, "[[data]]", 'name = "$\\\\frac{ é"\n[[data]]\nname = "_$x^$"')
    if not scale:
        edit(config, "theta_e = [1.0, 0.1]\nd_source = 8\n", "")
    status, shown, said = run("fit", config, "--quiet", "--cores", 1)
    assert status == 0 and "_$x^$" in shown and "NOT converged" in said
    folder = tmp_path / "event_fit"
    summary = json.loads((folder / "summary.json").read_text())
    samples = Table.read(folder / "samples.ecsv")
    assert summary["quantities"]["s0"]["median"] == pytest.approx(np.median(samples["s0"]), 1e-3)
    assert ("mass" in samples.colnames) == scale == (folder / "orbits.pdf").exists()
    assert all((folder / f"{x}.png").exists() for x in ("light_curve", "trajectory", "corner"))


@pytest.mark.slow
def test_the_demo_finds_its_truth_and_spares_other_files(tmp_path, monkeypatch):
    short = simulate._CONFIG.replace("[sampler]", "[sampler]\nmax_steps = 60")
    monkeypatch.setattr(simulate, "_CONFIG", short)
    status, shown, _ = run("demo", tmp_path, "--quiet")
    found = json.loads((tmp_path / "fit" / "summary.json").read_text())["quantities"]
    assert status == 0 and "truth" in shown
    for row in (found[name] for name in ("s0", "gamma_perp", "mass")):
        assert abs(row["median"] - row["truth"]) < 2 * (row["high"] - row["low"])
    (tmp_path / "survey.dat").write_text("mine")
    assert run("demo", tmp_path)[0] == 2 and (tmp_path / "survey.dat").read_text() == "mine"


@pytest.mark.parametrize(
    "line, message",
    [
        ("", "required"),
        ("fit nowhere.toml", "nowhere.toml: no such file"),
        ("reweight {} --convention vbl", "invalid choice"),
        ("reweight {} --convention vbbl -o out.xlsx", "must end in"),
        ("reweight {} --convention vbbl -o nowhere/out.ecsv", "does not exist"),
        ("reweight {} --convention vbbl --latex {} --overwrite", "is the chain"),
        ("reweight {} --convention vbbl --a normal(1,1)", "must lie between"),
        ("reweight {} --convention vbbl --e termal", "did you mean 'thermal'"),
        ("reweight {} --convention vbbl --theta-e x --d-source 8", "theta_e must be"),
        ("reweight {} --convention vbbl --fixed q", "not NAME=VALUE"),
        ("elements --convention s11 s0=1 alpha0=1", "no orbital motion"),
        ("elements --file {}", "not a text file"),
    ],
)
def test_a_mistake_gets_one_line(chain, line, message):
    status, shown, said = run(*line.replace("{}", str(chain)).split())
    assert (status, shown, said.count("\n")) == (2, "", 1) and message in said
