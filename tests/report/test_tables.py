import json
import re

import numpy as np
import pytest
from helpers import edit, run, write_event

import mlorbit
from mlorbit.report import prior_tension


def test_tables_show_degrees_and_plot_options_do_not_change_a_fit(tmp_path):
    config = edit(write_event(tmp_path), "max_steps = 40", "max_steps = 8")
    mlorbit.run_fit(config, cores=0, progress=False)
    config.write_text(config.read_text() + "[plots]\nmagnitudes = true\n")
    folder = tmp_path / "event_fit"
    options = "--config", config, "--cores", 0, "--window", 10840, 10845
    status, text, said = run("report", folder, *options)
    assert status == 0 and (folder / "close_ups.pdf").exists(), said
    stored = json.loads((folder / "summary.json").read_text())["quantities"]["inc"]
    printed = re.search(r"\ninc +deg +(\S+)", text)[1]
    assert stored["unit"] == "rad"
    assert float(printed) == pytest.approx(np.degrees(stored["median"]), abs=0.5)
    assert re.search(rf"\$i\$ \[deg\].* & \${printed}\^", (folder / "summary.tex").read_text())


@pytest.mark.parametrize("sigmas", [-2.5, -0.9, 0.0, 0.95, 1.2])
def test_a_pulled_prior_gets_a_note(tmp_path, sigmas):
    config = write_event(tmp_path)
    config.write_text(config.read_text() + '[priors]\nt_e = "uniform(30, 90)"\n')
    model, rng = mlorbit.Posterior(config).problem.model, np.random.default_rng(0)
    samples = {"theta_e": rng.normal(1 + 0.1 * sigmas, 0.02, 4000), "t_e": np.full(4000, 30.1)}
    found = prior_tension.find(model, samples)
    expected = [sigmas] if abs(sigmas) > 1 else []
    assert [x["sigmas"] for x in found] == pytest.approx(expected, abs=0.02)
    if sigmas < -1:
        assert "2.5 sigma below its prior of 1.00 +0.10 -0.10 mas" in prior_tension.text(found)[0]
