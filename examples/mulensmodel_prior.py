"""A MulensModel and emcee fit under mlorbit's priors on the orbit and the Galaxy.

python mulensmodel_prior.py [STEPS]

The event is simulated. Its motion is linear, and the prior integrates over the orbit's depth.
"""

import sys

import emcee
import MulensModel as mm
import numpy as np

import mlorbit

COORDS, T_REF = "18:08:38.26 -30:03:38.70", 2458689.0
START = {"t_E": 60.0, "pi_E_N": 0.2, "pi_E_E": 0.1, "s": 0.6, "alpha": 60.0, "ds_dt": 0.2}
START |= {"dalpha_dt": 40.0}
FIXED = {"t_0": T_REF, "u_0": 0.3, "q": 0.4, "t_0_par": T_REF, "t_0_kep": T_REF}

np.random.seed(1)
model, times = mm.Model(START | FIXED, coords=COORDS), T_REF + np.linspace(-90, 90, 40)
model.set_magnification_methods([times[0] - 1, "point_source", times[-1] + 1])
flux = model.get_magnification(times) * np.random.normal(1, 0.005, len(times))
event = mm.Event([mm.MulensData([times, flux, 0.005 * flux], phot_fmt="flux")], model)

galaxy = mlorbit.GalacticPrior(COORDS, T_REF)
prior = mlorbit.LensPrior("mulensmodel", list(START), fixed=FIXED, galaxy=galaxy)


def log_prob(p: np.ndarray) -> float:
    if (log_prior := prior.log_prob(p)) == -np.inf:
        return -np.inf
    for name, value in zip(START, p, strict=True):
        setattr(model.parameters, name, value)
    return log_prior - event.get_chi2() / 2


sampler = emcee.EnsembleSampler(16, len(START), log_prob)
walkers = np.array([*START.values()]) * np.random.normal(1, 1e-3, (16, len(START)))
sampler.run_mcmc(walkers, int(sys.argv[1]) if len(sys.argv) > 1 else 500)

# The prior is in the chain already, so this only draws the masses, distances and elements.
chain = dict(zip(START, sampler.get_chain(flat=True).T, strict=True))
chain["log_prior"] = prior.log_prob(sampler.get_chain(flat=True))
found = mlorbit.reweight(chain, "mulensmodel", fixed=FIXED, galaxy=galaxy, old_prior="log_prior")
print(f"mean mass {found['weight'] @ np.nan_to_num(found['mass']):.2f} solar masses")
