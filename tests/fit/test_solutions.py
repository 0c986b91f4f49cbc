import contextlib
import json
import shutil

import numpy as np
import pytest
from astropy.table import Table
from helpers import BINARY, COORDS, PLANET, T_REF, edit, horizons_text, run, slow, write_static

import mlorbit
from mlorbit import InputError
from mlorbit.cli.demo_event import photometry_text
from mlorbit.config.build import build_problem
from mlorbit.config.schema import load_config
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.report.fit_summary import summarise
from mlorbit.sampling import journal
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.sampling.pool import InProcess
from mlorbit.sampling.progress import Progress
from mlorbit.sampling.samplers.base import Convergence, Sampler
from mlorbit.search import static_lens
from mlorbit.search.laplace import counterpart
from mlorbit.search.mode import Mode, _with_bodies_swapped, merge
from mlorbit.search.search import Search
from validation import evidence


def fit(config):
    return mlorbit.run_fit(config, cores=0, progress=False)


@pytest.mark.parametrize("s0, q", [(1.4, 1e-3), slow(0.6, 3e-3), slow(2.0, 1 / 5e-3)])
def test_close_and_wide_planets_are_both_found(tmp_path, s0, q):
    result = fit(write_static(tmp_path, PLANET | {"s0": s0, "q": q}, 40, 0.01))
    found = sorted(x.best["s0"] for x in result.solutions)
    assert found == pytest.approx(sorted([s0, 1 / s0]), rel=0.15) and result.converged


@pytest.mark.parametrize(
    "prior, count",
    [
        ("", 1),
        slow('[priors]\nq = "loguniform(0.01, 100)"', 1),
        slow('[priors]\nq = "uniform(0.1, 10)"', 2),
    ],
)
def test_a_lens_counts_once_unless_a_prior_tells_its_bodies_apart(tmp_path, prior, count):
    config = edit(write_static(tmp_path, BINARY, 40, 0.01), 'solutions = "all"', "")
    other = f"q = {1 / BINARY['q']}\nalpha0 = {BINARY['alpha0'] + np.pi}"
    config.write_text(f'{config.read_text()}\n[[starts]]\nname = "swapped"\n{other}\n{prior}\n')
    result = fit(config)
    found = sorted(x.best["q"] for x in result.solutions)
    assert found == pytest.approx(sorted([BINARY["q"], 1 / BINARY["q"]][:count]), rel=0.25)
    assert summarise(result)["quantities"]["q"].get("pooled", True) == (count == 1)


@pytest.mark.parametrize("q, alpha0", [(1e-3, 1.5), slow(1e3, 1.5 + np.pi), slow(0.4, 1.5)])
def test_a_reflected_lens_keeps_the_names_of_its_bodies(tmp_path, q, alpha0):
    """With alpha0 near a right angle, its reflection is nearest with the bodies swapped."""
    lens = PLANET | {"q": q, "alpha0": alpha0, "pi_e_n": 0.1, "pi_e_e": 0.12}
    lens |= {"s0": 0.5, "u0": 0.1} if q == 0.4 else {}
    result = fit(write_static(tmp_path, lens, 40, 0.01))
    assert {np.sign(x.best["u0"]) for x in result.solutions} == {-1, 1}
    assert np.all((result.samples["q"] < 1) == (q < 1))


def test_no_walker_starts_from_a_static_lens_whose_bodies_are_swapped(tmp_path, monkeypatch):
    def swapped(search, ends, moving, explored=static_lens._explored):
        return explored(search, [*map(_with_bodies_swapped, ends)], moving)

    monkeypatch.setattr(static_lens, "_explored", swapped)
    config = edit(write_static(tmp_path, PLANET, 40, 0.01), 'solutions = "all"', "")
    config = edit(config, 'motion = "static"', 'motion = "linear"\nrivals = false')
    assert np.all(fit(config).samples["q"] < 1)
    found = json.loads((tmp_path / "event_fit/search.json").read_text())["results"]
    assert all(x["start"][1] < 1 for x in found["modes of static"]["modes"])


def searched(folder):
    config = edit(write_static(folder, BINARY, 40, 0.01), 'solutions = "all"', "")
    problem = build_problem(load_config(config))
    pool, kept = InProcess(problem.costly.evaluate), journal.Journal(folder / "none", {}, True)
    search = Search(problem, pool, kept, Progress(False))
    return config, search, search.from_start("start", problem.model.start, np.inf)


def test_a_swapped_lens_is_renamed_though_its_fit_stopped_far_short(tmp_path):
    mode = searched(tmp_path)[2]
    other = _with_bodies_swapped(mode)
    other.best.point[mode.model.names.index("t0")] += 10
    assert mode.distance2(_with_bodies_swapped(other).best.point[None])[0] > 15**2
    assert not merge(other, [mode])
    assert other.best_params["q"] == pytest.approx(mode.best_params["q"])


def test_a_narrow_peak_does_not_set_the_rough_evidence(tmp_path):
    config, search, mode = searched(tmp_path)
    broad = mode.best
    mode.add([Optimum(broad.point, broad.cost - 5, broad.steps, 1e3 * broad.curvature)])
    for optimum in mode.optima:
        assert counterpart(Mode("other", mode.problem, [optimum]), mode) is optimum
    sampled = fit(config).solutions[0].log_evidence
    assert search.rough_evidence(mode) == pytest.approx(sampled, abs=3)  # the peak's is 25 less


@pytest.mark.parametrize(
    "penalty, steps, converged", [slow(22, 40, True), slow(11, 160, True), (3, 400, False)]
)
def test_a_solution_that_will_not_mix_spoils_the_verdict_unless_it_is_negligible(
    tmp_path, monkeypatch, penalty, steps, converged
):
    config = edit(
        write_static(tmp_path, PLANET, 40, 0.01), "[sampler]", "[sampler]\nmax_steps = 400"
    )
    best = []
    diagnose = Sampler.convergence

    def only_the_first_mixes(sampler, goal):
        best.append(sampler.run.best[0])
        return diagnose(sampler, goal) if best[-1] == best[0] else Convergence(2.0, np.nan)

    def log_prior(p):
        return -penalty * (p["s0"] < 1)

    monkeypatch.setattr(Sampler, "convergence", only_the_first_mixes)
    for _ in range(2):  # the second run resumes the first
        result = mlorbit.run_fit(config, log_prior=log_prior, cores=0, progress=False)
        close = result.solutions[1]
        assert close.best["s0"] < 1 and not close.converged
        assert (close.steps, close.negligible, result.converged) == (steps, converged, converged)
        assert ("was not sampled to convergence" in " ".join(result.warnings)) == converged


def test_inner_and_outer_planets_are_both_found(tmp_path):
    truth = PLANET | {"s0": 1.3, "q": 3e-4, "u0": 0.3, "alpha0": np.pi / 2}
    result = fit(write_static(tmp_path, truth, 40, 0.004, count=300))
    # The path crosses the axis at 0.3, so the two separations' geometric mean solves s - 1/s = 0.3.
    first, second = (x.best["s0"] for x in result.solutions[:2])
    assert abs(first - second) > 0.15 and np.sqrt(first * second) == pytest.approx(1.161, abs=0.02)


def test_a_satellite_gives_four_solutions(tmp_path):
    (tmp_path / "orbit.txt").write_text(horizons_text(1))
    truth = BINARY | {"s0": 0.25, "t_e": 8.0, "u0": 0.15, "pi_e_n": 0.3, "pi_e_e": 0.1}
    times = T_REF + np.linspace(-12, 12, 30).round(5)
    seen = mlorbit.LightCurve(times, COORDS, T_REF, satellite=tmp_path / "orbit.txt")
    text = photometry_text(times, seen.magnification(truth), 0.05, np.random.default_rng(1))
    (tmp_path / "space.dat").write_text(text)
    config = write_static(
        tmp_path, truth, 20, 0.01, '[[data]]\nfile = "space.dat"\nsatellite = "orbit.txt"\n'
    )
    result = fit(
        edit(
            edit(config, "[fixed]", "[fixed]\ns0 = 0.25\nq = 0.5"),
            "[sampler]",
            "[sampler]\nmax_steps = 10",
        )
    )
    sides = set()
    for best in (x.best for x in result.solutions):
        y1, y2, _ = seen.trajectory(best)
        sides.add((best["u0"] > 0, y1[0] * y2[-1] - y2[0] * y1[-1] > 0))
    assert len(sides) == 4


@pytest.mark.slow
def test_a_satellite_alone_has_no_starts_for_its_own_sign_of_u0(tmp_path):
    (tmp_path / "orbit.txt").write_text(horizons_text(1))
    config = write_static(tmp_path, BINARY | {"t_e": 8.0}, 12, 0.01, 'satellite = "orbit.txt"\n')
    result = fit(edit(config, "[sampler]", "[sampler]\nmax_steps = 10"))
    tried = json.loads((result.folder / "search.json").read_text())
    assert "-u0/0" in str(tried) and "satellite's" not in str(tried)


@pytest.mark.slow
def test_both_signs_of_u0_are_weighed_and_reported(tmp_path):
    config = write_static(tmp_path, BINARY, 90, 0.01)
    status, shown, _ = run("fit", config, "--quiet", "--cores", 0)
    summary = json.loads(
        (tmp_path / "event_fit/summary.json").read_text(), parse_constant=pytest.fail
    )
    table, solutions = Table.read(tmp_path / "event_fit/samples.ecsv"), summary["solutions"]
    assert status == 0 and "ln Z" in shown and "All solutions" in shown and summary["dropped"]
    assert {np.sign(x["best"]["u0"]) for x in solutions} == {-1, 1}
    odds = np.exp([x["log_evidence"] for x in solutions])
    for number, (solution, share) in enumerate(zip(solutions, odds / odds.sum(), strict=True), 1):
        rows = table["solution"] == number
        assert rows.mean() == pytest.approx(share, abs=0.02)
        assert np.all(np.sign(table["u0"][rows]) == np.sign(solution["best"]["u0"]))
    assert "$u_0 > 0$ & $u_0 < 0$" in (tmp_path / "event_fit/summary.tex").read_text()
    assert run("fit", config, "--quiet", "--cores", 0)[1] == shown


def test_a_users_starts_are_tried_merged_and_dropped(config):
    starts = (
        '[[starts]]\nname = "again"\ns0 = 0.36\n'
        '[[starts]]\nname = "far"\ns0 = 6\ngamma_par = 0.01\ngamma_perp = 0.01\n'
    )
    result = fit(edit(config, "[fixed]", f"{starts}[bounds]\nalpha0 = [0.9, 1]\n[fixed]"))
    assert [x.name for x in result.solutions] == ["start"] and list(result.dropped) == ["far"]
    with pytest.raises(InputError, match=r"\[starts\] changed"):
        fit(edit(config, "s0 = 6", "s0 = 7"))
    with pytest.raises(InputError, match=r"\[\[starts\]\] 2: .*sO"):
        fit(edit(config, "s0 = 7", "sO = 7"))


@pytest.mark.slow
def test_a_moving_lens_has_the_solutions_of_its_reflection_and_they_reweight_together(tmp_path):
    result = evidence.fit(tmp_path)
    assert {np.sign(x.best["u0"]) for x in result.solutions} == {-1, 1}
    with pytest.raises(InputError, match="several solutions, but no samples.ecsv"):
        mlorbit.reweight(result.folder)
    mlorbit.write_report(result)
    thermal = mlorbit.OrbitPrior(a="loguniform(0.8, 3)", e="thermal")
    found = mlorbit.reweight(result.folder, prior=thermal)
    # Against the fit's uniform prior, a thermal one weighs each sample by its e.
    np.testing.assert_allclose(found["weight"], found["e"] / found["e"].sum())
    assert found.ess < 0.9 * len(found["e"])
    odds = np.array([x.probability * x.samples["e"].mean() for x in result.solutions])
    for number, share in enumerate(odds / odds.sum(), 1):
        assert found["weight"][found["solution"] == number].sum() == pytest.approx(share, abs=0.02)
    assert "holds one of the fit's" in mlorbit.reweight(result.folder / "chain.h5").warnings[0]


def test_a_fit_that_is_stopped_at_any_stage_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    """Each run is cut off, with no last save, after a few thousand more curves."""
    honest, calls, budget = Photometry._solve, [0], [np.inf]

    def mortal(*arguments):
        calls[0] += 1
        if calls[0] > budget[0]:
            raise KeyboardInterrupt
        return honest(*arguments)

    monkeypatch.setattr(Photometry, "_solve", mortal)
    monkeypatch.setattr(journal, "SAVE_EVERY", 0.0)
    config = edit(write_static(tmp_path, BINARY, 90, 0.01), "min_ess = 200", "max_steps = 60")
    expected, needed = fit(config), calls[0]
    shutil.rmtree(tmp_path / "event_fit")
    no_last_save = type("Stack", (contextlib.ExitStack,), {"callback": lambda *_: None})
    monkeypatch.setattr("mlorbit.fit.run.ExitStack", no_last_save)
    for stops in range(60):
        budget[0] = calls[0] + min(200 * (stops + 1), 1000)
        with contextlib.suppress(KeyboardInterrupt):
            result = fit(config)
            break
    assert stops > 6 and calls[0] < 2.5 * needed
    assert [x.log_evidence for x in result.solutions] == [
        x.log_evidence for x in expected.solutions
    ]
    assert np.array_equal(result.samples["u0"], expected.samples["u0"])
