"""Each thing that docs/contributing.md calls one new file is one: each is added here."""

import itertools
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table
from helpers import BINARY, COORDS, ROOT, T_REF, edit, write_event

import mlorbit
from mlorbit.cli.demo_event import photometry_text
from mlorbit.config.build import build_problem
from mlorbit.config.schema import load_config
from mlorbit.data.likelihoods.base import Likelihood
from mlorbit.data.likelihoods.flux_priors import FluxPriors
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.fit import rivals
from mlorbit.lens.parameters import SCALE
from mlorbit.model.causes import CAUSES
from mlorbit.model.components.geometry import Geometry
from mlorbit.model.target import Target

FILES = {
    "model/components/motions/radial.py": """
from mlorbit.model.components.motions.base import Motion

class Radial(Motion):
    kind, curve_names = "linear", ("gamma_par", "gamma_perp")

    @classmethod
    def has_orbit(cls, physical):
        return False

    def parameters(self):
        return ("gamma_par",)

    def complete(self, values):
        values["gamma_perp"] = 0 * values["gamma_par"]

MOTION = Radial
""",
    "model/components/sources/fading.py": """
from mlorbit.model.components.sources.single import Source

class Fading(Source):
    names, units = ("fading",), {"fading": "1 / d"}

    def magnify(self, view, params):
        return view.magnify(params) * (1 + params["fading"] * (view.times - params["t0"]))[:, None]

    def widths(self, fast_rate):
        return {"fading": 1e-3}

SOURCE = Fading
""",
    "config/data_kinds/time_scales.py": """
import numpy as np
from mlorbit.data.likelihoods.orbit_data import OrbitData, Panel

KEYS = {"file": str}

class TimeScales(OrbitData):
    kind = "time scales"

    def residuals(self, params):
        return (self.values[0] - np.asarray(params["t_e"])[..., None]) / self.errors[0]

    def panels(self, best, dates):
        return [Panel("t_e", self.values[0], self.errors[0], best["t_e"] + 0 * dates)]

def read(file, coords):
    times, values, errors = np.loadtxt(file).T
    return [TimeScales(file.stem, file, times, values[None], errors[None], "t_e")]
""",
    "search/starts/far.py": """
from mlorbit.search.starts.base import StartGenerator

class Far(StartGenerator):
    def other_modes(self, first):
        return {"far": first.model.vector(first.best_params | {"s0": 300.0})}

GENERATOR = Far()
""",
    "sampling/samplers/still.py": """
from mlorbit.sampling.samplers.base import Sampler

class Still(Sampler):
    def take_steps(self, state, count, rng):
        return [state] * count

SAMPLER = Still
""",
}
# The command line, with the added files seen as part of their folders in the package.
SCRIPT = """
import sys
from mlorbit.base import discovery

def discover(package, attribute, plain=discovery.discover):
    sys.modules[package].__path__.append("added/" + "/".join(package.split(".")[1:]))
    return plain(package, attribute)

discovery.discover = discover
from mlorbit.cli.main import main
sys.exit(main())
"""


def fit_with(files, folder, cores=0):
    """Run `mlorbit fit event.toml` with these files added to the package; return its summary."""
    for name, text in files.items():
        (path := folder / "added" / name).parent.mkdir(parents=True)
        path.write_text(text)
    command = [sys.executable, "-c", SCRIPT, "fit", "event.toml", "--cores", str(cores)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "event_fit" / "summary.json").read_text())


def test_a_motion_a_source_a_kind_of_data_a_start_and_a_sampler(tmp_path):
    config = write_event(tmp_path)
    (tmp_path / "known.dat").write_text("10850 29.5 1e-4\n10851 29.5 1e-4\n")
    edit(config, 'motion = "keplerian"', 'motion = "radial"\nsource = "fading"')
    edit(config, "[start]", '[[time_scales]]\nfile = "known.dat"\n[start]\nfading = 1e-5')
    edit(config, "[fixed]", "[bounds]\ns0 = [0.1, 1]\n[fixed]")
    edit(config, "[sampler]", '[sampler]\nmethod = "still"')
    summary = fit_with(FILES, tmp_path)
    assert {"gamma_par", "fading"} <= {*summary["free"]} and "gamma_perp" not in summary["free"]
    assert summary["quantities"]["fading"]["unit"] == "1 / d" and summary["best"]["fading"] != 1e-5
    assert summary["best"]["t_e"] == pytest.approx(29.5, abs=0.01)
    assert "far" in summary["dropped"] and not summary["converged"]


CAUSE = """
from mlorbit.model.causes.base import Cause
from mlorbit.model.components.sources.single import Source

class Fading(Source):
    names = ("fading",)

    def magnify(self, view, params):
        return view.magnify(params) * (1 + params["fading"] * (view.times - params["t0"]))[:, None]

    def widths(self, fast_rate):
        return {"fading": 1e-3}

    def log_prior(self, params, stated):
        return 6 - (params["fading"] / 1e-3) ** 2 / 2

class FadingSource(Cause):
    name, word, source = "a fading source", "fading", Fading

CAUSE = FadingSource()
"""


def test_a_cause_is_one_file_and_explains_away_a_false_motion(tmp_path):
    lens = BINARY | {"u0": 0.3, "alpha0": 0.5, "t_e": 60.0}
    times = T_REF + np.linspace(-90, 90, 80).round(4)
    curve = mlorbit.LightCurve(times, COORDS, T_REF).magnification(lens)
    curve *= 1 + 2e-4 * (times - T_REF)
    (tmp_path / "site.dat").write_text(
        photometry_text(times, curve, 0.002, np.random.default_rng(0))
    )
    free = ("s0", "alpha0", "u0", "t0")
    start, fixed = (
        "".join(f"{k} = {x}\n" for k, x in lens.items() if (k in free) == wanted)
        for wanted in (True, False)
    )
    (tmp_path / "event.toml").write_text(
        f'[event]\ncoords = "{COORDS}"\nt_ref = {T_REF}\n[[data]]\nfile = "site.dat"\n[model]\n'
        "prior_odds = { xallarap = 0, second_source = 0, third_body = 0 }\n"
        f'motion = "linear"\n[start]\n{start}[fixed]\n{fixed}[sampler]\nmax_steps = 100\n'
    )
    found = fit_with({"model/causes/fading.py": CAUSE}, tmp_path)["detection"]
    (rival,) = [x for x in found["rivals"] if x["name"] == "a fading source"]
    assert found["verdict"] != "detected" and rival["chi2"] < 100 and rival["log_bayes"] < 0
    assert (tmp_path / "event_fit" / "rival_fading.toml").exists()


ANGLES = """
import numpy as np
from mlorbit.data.likelihoods.orbit_data import OrbitData, Panel

KEYS = {"file": str}

class Angles(OrbitData):
    kind, is_cheap, reads = "Einstein angles", False, ("theta_e",)

    def residuals(self, params):
        return (self.values[0] - np.asarray(params["theta_e"])[..., None]) / self.errors[0]

    def panels(self, best, dates):
        return [Panel("theta_e", self.values[0], self.errors[0], best["theta_e"] + 0 * dates)]

def read(file, coords):
    times, values, errors = np.loadtxt(file).T
    return [Angles(file.stem, file, times, values[None], errors[None], "theta_e")]
"""


def test_a_second_costly_likelihood_on_the_einstein_angle_changes_the_posterior_rightly(tmp_path):
    """Both distances are free, so the move that skips the light curve must ask this likelihood."""
    config = edit(write_event(tmp_path), "d_source = 8", "d_source = [8, 1]")
    edit(edit(config, "keplerian", "linear"), "max_steps = 40\nwalkers = 16", "min_ess = 1500")
    alone = mlorbit.run_fit(config, cores=0, progress=False).samples["theta_e"]
    shutil.rmtree(tmp_path / "event_fit")
    (tmp_path / "angles.dat").write_text("10850 1.15 0.0707\n10851 1.25 0.0707\n")
    edit(config, "[start]", '[[angles]]\nfile = "angles.dat"\n[start]')
    fit_with({"config/data_kinds/angles.py": ANGLES}, tmp_path, cores=1)
    both = Table.read(tmp_path / "event_fit" / "samples.ecsv")["theta_e"]
    # Alone, theta_E keeps about its Gaussian prior. The new data multiply that by 1.2 +- 0.05.
    weight = 0.05**-2 / (0.05**-2 + 1 / alone.var())
    assert (alone.mean(), alone.std()) == pytest.approx((1.0, 0.1), abs=0.025)
    assert both.mean() == pytest.approx(alone.mean() + weight * (1.2 - alone.mean()), abs=0.006)
    assert both.std() == pytest.approx(0.05 * weight**0.5, rel=0.08)


class Careless(Likelihood):
    is_cheap, reads = False, ("t_e",)

    def residuals(self, params):
        return np.array([params["theta_e"]])


def test_a_likelihood_is_given_only_what_it_says_that_it_reads(tmp_path):
    model = build_problem(load_config(write_event(tmp_path))).model
    with pytest.raises(KeyError, match="theta_e"):
        Careless().evaluate(model.curve_parameters(model.params(model.start)))


class LensLight(FluxPriors):
    """The blend is a lens whose flux is a tenth of its Einstein angle."""

    reads = ("theta_e",)

    def given(self, params):
        own = FluxPriors(1)
        own.gaussians.append((1, params["theta_e"] / 10, 0.0))
        return own


def test_a_prior_on_the_fluxes_sees_the_lens_and_so_does_the_emulator(tmp_path):
    config = edit(write_event(tmp_path), "d_source = 8", "d_source = [8, 1]")
    plain = build_problem(load_config(edit(config, "keplerian", "linear")))
    old, model = plain.photometry, plain.model
    lit = plain.with_photometry(Photometry(old.datasets, LensLight(1), **old.settings))
    for theta_e in (0.9, 1.1):
        params = model.params(model.vector(model.params(model.start) | {"theta_e": theta_e}))
        blend = lit.photometry.fit_fluxes(model.curve_parameters(params)).blend
        assert blend == pytest.approx([theta_e / 10], abs=1e-4)
    assert lit.costly.depends_on(SCALE) and not plain.costly.depends_on(SCALE)
    points = Target(plain).coordinates.of(model.start[None])
    fewer, more = (Target(x).cheap_log_prob_and_features(points)[1] for x in (plain, lit))
    assert points[0, model.names.index("d_source")] in set(more[0]) - set(fewer[0])


class InASheet(Geometry):
    """A lens with a parameter of its own, which scales what it adds to the source's light."""

    names = (*Geometry.names, "sheet")

    def magnify(self, view, params):
        return view.magnify(params) ** params["sheet"]


def test_a_lens_component_supplies_the_magnifier(tmp_path):
    problem = build_problem(load_config(write_event(tmp_path)))
    model, start = problem.model, problem.model.params(problem.model.start)
    old = [x for x in model.components if isinstance(x, Geometry)]
    other = problem.with_model(model.with_component(InASheet(), old, start | {"sheet": 2.0}))
    curves = [x.photometry.fit_fluxes(x.starting_curve()).magnification for x in (problem, other)]
    np.testing.assert_allclose(curves[1], curves[0] ** 2)


@pytest.mark.slow
def test_each_cause_is_crossed_with_either_lens_and_either_noise(tmp_path, monkeypatch):
    *causes, noise = CAUSES
    found = {}

    def cross(contest):
        for own, moves in itertools.product(causes, (True, False)):
            for every in ((own,), (own, noise)):
                found[every, moves] = contest._fit(every, moves)
        return []

    monkeypatch.setattr(rivals._Contest, "on_top", cross)
    config = shutil.copytree(ROOT / "tests/fixtures/format_3/searched", tmp_path / "fit")
    mlorbit.run_fit(edit(config / "event.toml", "steps = 10", "steps = 200"), cores=0)
    assert sum(x is not None for x in found.values()) >= 10
    for (own, moves), fitted in found.items():
        names = fitted.modes[0].model.names if fitted else ()
        assert not fitted or (np.isfinite(fitted.log_evidence) and ("gamma_par" in names) == moves)
        assert not fitted or [x in names for x in ("xi_a", "u0_2", "q3")] == [
            x in own for x in causes
        ]
