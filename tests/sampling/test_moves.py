import emcee
import numpy as np
from scipy import stats

from mlorbit.sampling.moves import MixtureMove


def test_the_mixture_move_samples_the_target_and_not_what_it_was_fitted_to():
    rng = np.random.default_rng(0)
    move = MixtureMove(rng.normal([0.7, -0.5], [1.5, 0.9], (2000, 2)))
    sampler = emcee.EnsembleSampler(
        2000, 2, lambda x: -(x**2).sum(1) / 2, moves=move, vectorize=True
    )
    start = emcee.State(
        rng.normal(size=(2000, 2)), random_state=np.random.RandomState(0).get_state()
    )
    end = sampler.run_mcmc(start, 40).coords
    assert sampler.acceptance_fraction.mean() > 0.3
    assert all(stats.kstest(x, "norm").pvalue > 0.01 for x in end.T)
