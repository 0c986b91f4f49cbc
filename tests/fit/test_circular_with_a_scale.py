"""A circular orbit whose gamma_par is measured far better than its scale."""

import numpy as np
import pytest
from helpers import determinant

import mlorbit
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.model.transforms.circular_sheet import CircularSheet
from validation import events

SCALE = mlorbit.LensScale.from_observables(1.0, events.PI_E, 8.0)
TRUTH = mlorbit.to_state(mlorbit.Elements(1.5, 0.0, 1.1, 1.6, 0.0, 0.8), SCALE)


@pytest.mark.parametrize(
    "scale",
    [{"theta_e": [1.0, 0.3], "d_source": 8.0}, {"theta_e": 1.0, "d_source": [8.0, 2.0]}],
)
def test_it_converges_on_the_truth_through_a_one_to_one_transform(tmp_path, monkeypatch, scale):
    config = events.simulate(tmp_path, TRUTH, SCALE, 30.0, 3e-4, np.random.default_rng(0))
    del config["start"]["a_s"]
    config |= {"scale": scale, "sampler": {"min_ess": 300, "max_steps": 120}}
    config["model"]["motion"], samplers, save = "circular", [], ModeSampler.save
    monkeypatch.setattr(ModeSampler, "save", lambda self: (samplers.append(self), save(self)))
    fit = mlorbit.run_fit(config, cores=0, progress=False)
    rate = fit.samples["gamma_par"]
    assert fit.converged and rate.std() < 0.04 * abs(rate.mean())
    assert abs(rate.mean() - TRUTH.gamma_par) < 3.5 * rate.std()

    transform, u = samplers[0].target.transform, samplers[0].run.coords[-1]
    assert isinstance(transform, CircularSheet)
    z, log_det = transform.forward(u)
    np.testing.assert_allclose(transform.inverse(z), u, atol=1e-9)
    slope = determinant(lambda x: transform.forward(np.array([x], float))[0][0], u[0])
    assert abs(slope) == pytest.approx(np.exp(log_det[0]), rel=1e-4)
