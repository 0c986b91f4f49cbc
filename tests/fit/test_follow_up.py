import json

import numpy as np
import pytest

import mlorbit
from mlorbit import InputError
from validation import follow_up

PERIOD = mlorbit.to_elements(follow_up.truth(1), follow_up.SCALE).period


def fit(config, **changes):
    return mlorbit.run_fit(
        config | {"sampler": {"min_ess": 200}} | changes, cores=0, progress=False
    )


@pytest.mark.parametrize("image", [1, -1])
@pytest.mark.slow
def test_the_joint_fit_finds_the_period_and_the_mirror_image(tmp_path, image):
    config, truth = follow_up.simulate(tmp_path, image), follow_up.truth(image)
    result = fit(config)
    periods = result.samples["period"]
    assert result.converged and np.mean(result.samples["gamma_z"] * truth.gamma_z > 0) > 0.99
    assert periods.std() < 0.01 and periods.mean() == pytest.approx(PERIOD, abs=3 * periods.std())
    if image < 0:
        assert "nothing is folded" in mlorbit.write_report(result)
        summary = json.loads((result.folder / "summary.json").read_text())
        node = mlorbit.to_elements(truth, follow_up.SCALE).node
        assert summary["quantities"]["node"]["median"] == pytest.approx(node, abs=0.2)
        assert [x["offset"] for x in summary["follow_up"][:2]] == pytest.approx([-40, 12], abs=0.5)
        assert all((result.folder / f"{x}.png").exists() for x in ("velocities", "positions"))
        (tmp_path / "0.rv").write_text((tmp_path / "1.rv").read_text())
        with pytest.raises(InputError, match="0.rv changed"):
            fit(config)


@pytest.mark.slow
def test_positions_alone_leave_both_images(tmp_path):
    config = follow_up.simulate(tmp_path, 1)
    samples = fit(config, velocities=[]).samples
    assert np.mean(samples["gamma_z"] > 0) == pytest.approx(0.5, abs=0.05)
    assert samples["theta_e"].std() < 0.02  # from 0.1
    assert samples["theta_e"].mean() == pytest.approx(1, abs=3 * samples["theta_e"].std())


@pytest.mark.parametrize("image", [1, -1])
@pytest.mark.slow
def test_a_circular_fit_chooses_its_image_too(tmp_path, monkeypatch, image):
    state = mlorbit.to_state(mlorbit.Elements(1.0, 0.0, 0.9, 1.6, 0.0, 1.2), follow_up.SCALE)
    state = state._replace(sz=image * state.sz, gamma_z=image * state.gamma_z)
    monkeypatch.setattr(follow_up, "truth", lambda _: state)
    result = fit(follow_up.simulate(tmp_path, image), model={"motion": "circular"})
    assert np.mean(result.samples["gamma_z"] * state.gamma_z > 0) > 0.99
    assert result.best["gamma_z"] * state.gamma_z > 0 and not result.warnings
    assert np.median(result.samples["period"]) == pytest.approx(PERIOD, abs=0.02)


@pytest.mark.slow
def test_late_velocities_alias_the_period(tmp_path):
    config = follow_up.simulate(tmp_path, 1, (8.0, 8.15))
    result = fit(config, sampler={"max_steps": 20})
    periods = np.array([np.median(x.samples["period"]) for x in result.solutions])
    assert len(np.unique((8 / periods).round())) > 4 and np.abs(periods - PERIOD).min() < 0.03


@pytest.mark.parametrize(
    "changes, message",
    [({"scale": {}}, "need a physical scale"), ({"model": {"motion": "static"}}, "need an orbit")],
)
def test_they_need_a_scale_and_an_orbit(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        mlorbit.Posterior(follow_up.simulate(tmp_path, 1) | changes)
