"""`mlorbit check`, rescaled errors, and `mlorbit report`."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, TRUTH, edit, run, write_event

import mlorbit
from mlorbit.report.fit_summary import summarise
from mlorbit.report.paper import escape
from validation import events

NAME = "A&B_1 #2 50% $x^2$ {\\input{/etc/passwd}} ~ <Mróz|α> 星 [1]"


@pytest.fixture
def config(tmp_path):
    """With a start at the truth."""
    path = write_event(tmp_path)
    start = "".join(f"{k} = {x}\n" for k, x in TRUTH._asdict().items()) + "t_e = 30\n"
    path.write_text(re.sub(r"(?s)(?<=\[start\]\n).*?(?=\[fixed)", start, path.read_text()))
    return path


def change_data(config, change):
    table = np.loadtxt(config.parent / "site.dat")
    change(table)
    np.savetxt(config.parent / "site.dat", table, header="HJD mag mag_err")


def summary(config):
    return json.loads((config.parent / "event_fit/summary.json").read_text())


def test_check_says_what_it_read_and_leaves_no_fit(config):
    edit(config, 'file = "site.dat"', 'file = "site.dat"\nmask_lines = [[3, 5]]')
    for _ in range(2):  # its own plot is replaced
        status, shown, _ = run("check", config)
    posterior = mlorbit.Posterior(config)
    assert status == 0 and "poor" not in shown and not posterior.config.folder.exists()
    for text in (
        f"chi^2 at the start: {posterior.chi2(posterior.start):.1f} for 47 points",
        "3 left out, masked in the config: line 3-5",
        "time = HJD, mag = mag",
        "scipy.stats.norm(1, 0.1)",
        "loguniform(0.01, 1000)",
        "expected run time",
    ):
        assert text in shown
    (config.parent / "event_check.png").write_text("the user's own")
    assert run("check", config)[0] == 2


def test_check_shows_a_start_that_is_too_fast_for_a_circular_orbit(config):
    text = re.sub(r"gamma_perp = .*", "gamma_perp = 40", config.read_text())
    config.write_text(text.replace("keplerian", "circular"))
    status, shown, _ = run("check", config)
    assert status == 2 and re.search(r"at the start, with linear motion: \d", shown)


@pytest.mark.parametrize(
    "name, wrong, cause",
    [
        ("alpha0", lambda x: -x, "alpha has the opposite sign"),
        ("alpha0", np.degrees, "alpha is in degrees"),
        ("gamma_perp", lambda x: -x, "turns the other way"),
        ("t_e", lambda x: 0.93 * x, "None of the usual mistakes"),
    ],
)
def test_check_finds_the_mistake_in_a_start(config, name, wrong, cause):
    config.write_text(
        re.sub(f"(?m)(?<=^{name} = ).*", lambda x: str(wrong(float(x[0]))), config.read_text())
    )
    assert cause in run("check", config)[1].partition("The start is poor. ")[2].splitlines()[0]


@pytest.mark.parametrize("convention", ["s11", "mulensmodel", "vbbl"])
def test_the_value_that_check_says_to_type_mends_the_start(config, convention):
    values = events.KNOWN | TRUTH._asdict() | {"t_e": 30.0, "a_s": 1.0, "rho": 1e-3}
    values["alpha0"] *= -1
    start = mlorbit.convert(values, "s11", convention, mulens_rotation="documented")
    text = f'convention = "{convention}"\nmulens_rotation = "documented"\n'
    text += "".join(f"{name} = {x}\n" for name, x in start.items())
    config.write_text(re.sub(r"(?s)(?<=\[start\]\n).*?(?=\[fixed)", text, config.read_text()))
    promised, key, value = re.search(
        r"would be (\d+) .*: type (\w+) = (\S+)\.\n", run("check", config)[1]
    ).groups()
    posterior = mlorbit.Posterior(edit(config, f"{key} = {start[key]}", f"{key} = {value}"))
    assert (
        posterior.chi2(posterior.start) == pytest.approx(int(promised), abs=1)
        and int(promised) < 70
    )


@pytest.mark.slow
def test_check_moves_no_dates_for_a_start_that_is_only_imprecise(data, tmp_path):
    shown = run("check", data / "gaia16aye" / "event.toml", "--plot", tmp_path / "check.png")[1]
    assert "chi^2 at the start" in shown and "time_offset" not in shown


def test_check_moves_the_dates_of_one_file_among_two(config):
    table = np.loadtxt(config.parent / "site.dat")
    np.savetxt(config.parent / "site.dat", table[::2], header="HJD mag mag_err")
    np.savetxt(config.parent / "late.dat", table[1::2] + [0.5, 0, 0], header="HJD mag mag_err")
    edit(
        edit(config, "t0 = 10850.0\n", ""),
        "[start]",
        '[[data]]\nfile = "late.dat"\n[start]\nt0 = 10850',
    )
    shown = run("check", config)[1]
    assert "late.dat's dates moved by -0.5 days" in shown and "site.dat's dates" not in shown


@pytest.mark.parametrize("shift", [-0.5, -1000.0])
def test_check_finds_a_date_offset(config, shift):
    change_data(config, lambda table: table[:, 0].__iadd__(shift))
    assert f"dates moved by {-shift:+g} days" in run("check", config)[1]


def test_check_foresees_a_start_that_is_ruled_out(config):
    edit(config, "[sampler]", "[bounds]\nt_e = [1, 2]\n[sampler]")
    assert "rules out the start: t_e is 30" in run("check", config)[1]


@pytest.mark.slow
def test_errors_are_rescaled_and_outliers_clipped_and_that_repeats(config):
    def spoil(table):
        table[:, 2] /= 3
        table[7, 1] += 0.1

    change_data(config, spoil)
    plain = config.read_text()
    edit(config, "[sampler]", "[errors]\nrescale = true\nclip = 5\n[sampler]")
    status, shown, _ = run("fit", config, "--cores", 1)
    (data,) = summary(config)["data"]
    assert status == 0 and data["error_factor"] == pytest.approx(3, rel=0.2)
    assert data["left_out"] == {"clipped as an outlier": [9]} and "line 9" in shown
    assert data["chi2"] == pytest.approx(49 - 2 - 8, abs=1.5)
    assert (
        data["source"]["low"] < 0.8 * 10**0.4 + 0.1
        and 0 < data["source"]["high"] - data["source"]["low"] < 0.1
    )

    (config.parent / "event_fit/search.json").unlink()  # the chain holds them too
    again = mlorbit.run_fit(config, cores=0, progress=False).posterior
    config.write_text(plain)
    typed = mlorbit.Posterior(
        edit(config, '.dat"', f'.dat"\nerror_scale = {data["error_factor"]}\nmask_lines = [9]')
    )
    assert typed.chi2(typed.start) == pytest.approx(again.chi2(typed.start), rel=1e-12)


def test_an_outlier_is_flagged_unasked(config):
    change_data(config, lambda table: table[7, 1:2].__iadd__(0.03))
    result = mlorbit.run_fit(config, cores=0, progress=False)
    assert summarise(result)["data"][0]["outliers"] == [9]


@pytest.mark.slow
def test_a_report_repeats_the_fits_own_and_stores_nothing(config, tmp_path):
    edit(config, "[event]", f"[event]\nname = '{NAME}'")
    edit(config, "max_steps = 40", "min_ess = 50\nmax_rhat = 1.2")
    assert run("fit", config, "--cores", 0)[0] == 0
    moved = shutil.copytree(tmp_path, tmp_path.with_name(tmp_path.name + " moved"))
    folder, before = moved / "event_fit", summary(config)
    stored = {
        x: x.read_bytes() for x in folder.iterdir() if x.suffix == ".h5" or x.name == "search.json"
    }
    for path in {*folder.iterdir()} - {*stored} | {moved / "event.toml"}:
        path.unlink()
    assert run("report", folder, "--cores", 0)[0] == 0
    assert before["converged"] and summary(moved / "event.toml") == before
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert (folder / "light_curve.png").exists()

    (moved / "site.dat").unlink()
    status, _, said = run("report", folder)
    assert status == 2 and "--config" in said

    tex = (folder / "summary.tex").read_text()
    assert tex.isascii() and all(
        x in tex for x in ("Fit parameters", "Physical", "Orbital elements")
    )


def test_names_become_plain_latex():
    assert escape("a_b&ó\n$\\x星") == r"{a\_b\&\'{o} \$$\backslash$x(U+661F)}"


def test_a_fit_of_the_first_release_is_reported_as_it_is(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1", tmp_path / "old") / "event_fit"
    before = (folder / "chain.h5").read_bytes()
    status, shown, said = run("report", folder, "--cores", 0)
    assert status == 0 and "NOT converged" in shown and "NOT converged" in said
    assert (folder / "chain.h5").read_bytes() == before and not (folder / "search.json").exists()


def test_a_folder_in_use_is_refused(config):
    code = "import sys; from mlorbit.base.lock import *\n"
    code += "with sole_writer(Path(sys.argv[1])): print(flush=True); input()"
    command = [sys.executable, "-c", code, config.parent / "event_fit"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        status, _, said = run("fit", config)
        other.kill()
    assert status == 2 and "in use by another fit" in said
    assert mlorbit.run_fit(config, cores=0, progress=False).steps == 40  # a kill frees it
