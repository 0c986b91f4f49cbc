"""Each thing that docs/contributing.md calls one new file is one: each is added here."""

import json
import subprocess
import sys

import pytest
from helpers import edit, write_event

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


def test_a_motion_a_source_a_kind_of_data_a_start_and_a_sampler(tmp_path):
    for name, text in FILES.items():
        (path := tmp_path / "added" / name).parent.mkdir(parents=True)
        path.write_text(text)
    config = write_event(tmp_path)
    (tmp_path / "known.dat").write_text("10850 29.5 1e-4\n10851 29.5 1e-4\n")
    edit(config, 'motion = "keplerian"', 'motion = "radial"\nsource = "fading"')
    edit(config, "[start]", '[[time_scales]]\nfile = "known.dat"\n[start]\nfading = 1e-5')
    edit(config, "[fixed]", "[bounds]\ns0 = [0.1, 1]\n[fixed]")
    edit(config, "[sampler]", '[sampler]\nmethod = "still"')
    command = [sys.executable, "-c", SCRIPT, "fit", "event.toml", "--cores", "0"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "event_fit" / "summary.json").read_text())
    assert {"gamma_par", "fading"} <= {*summary["free"]} and "gamma_perp" not in summary["free"]
    assert summary["quantities"]["fading"]["unit"] == "1 / d" and summary["best"]["fading"] != 1e-5
    assert summary["best"]["t_e"] == pytest.approx(29.5, abs=0.01)
    assert "far" in summary["dropped"] and not summary["converged"]
