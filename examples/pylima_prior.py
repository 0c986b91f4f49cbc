"""A pyLIMA and emcee fit under mlorbit's priors on the orbit and the Galaxy.

python pylima_prior.py [STEPS]

The event is simulated, and its orbit is Keplerian.
"""

import sys

import emcee
import numpy as np
from pyLIMA import event, telescopes
from pyLIMA.models import USBL_model

import mlorbit

COORDS, T_REF = (272.15942, -30.06075), 2458689.0
START = {"t0": T_REF, "u0": 0.3, "tE": 60.0, "rho": 1e-3, "separation": 0.6, "mass_ratio": 0.4}
START |= {"alpha": 1.0, "piEN": 0.2, "piEE": 0.1, "v_para": 0.5, "v_perp": 1.2, "v_radial": 0.8}
START |= {"r_s": 0.5, "a_s": 1.1}

np.random.seed(1)
times, lens = T_REF + np.linspace(-90, 90, 40), event.Event(*COORDS)
site = telescopes.Telescope(
    lightcurve=np.column_stack([times, *np.ones((2, len(times)))]),
    lightcurve_names=["time", "flux", "err_flux"],
    lightcurve_units=["JD", "W/m^2", "W/m^2"],
)
lens.telescopes.append(site)
model = USBL_model.USBLmodel(lens, parallax=["Annual", T_REF], orbital_motion=["Keplerian", T_REF])
names = list(model.model_dictionnary)[: len(START)]  # the fluxes follow


def magnification(p: np.ndarray) -> np.ndarray:
    return model.model_magnification(site, model.compute_pyLIMA_parameters(p))


start = np.array([START[name] for name in names])
observed = magnification(start) * np.random.normal(1, 0.005, len(times))

galaxy = mlorbit.GalacticPrior(COORDS, T_REF)
prior = mlorbit.LensPrior("pylima", names, galaxy=galaxy, theta_star=(1.0, 0.1))


def log_prob(p: np.ndarray) -> float:
    if (log_prior := prior.log_prob(p)) == -np.inf:
        return -np.inf
    return log_prior - np.sum((magnification(p) / observed - 1) ** 2) / (2 * 0.005**2)


sampler = emcee.EnsembleSampler(28, len(names), log_prob)
walkers = start + np.minimum(start, 1) * np.random.normal(0, 1e-3, (28, len(names)))
sampler.run_mcmc(walkers, int(sys.argv[1]) if len(sys.argv) > 1 else 500)

# The prior is in the chain already, so this only draws the masses, distances and elements.
chain = dict(zip(names, sampler.get_chain(flat=True).T, strict=True))
chain["log_prior"] = prior.log_prob(sampler.get_chain(flat=True))
options = {"galaxy": galaxy, "theta_star": (1.0, 0.1), "old_prior": "log_prior", "t_ref": T_REF}
found = mlorbit.reweight(chain, "pylima", **options)
print(f"mean mass {found['weight'] @ np.nan_to_num(found['mass']):.2f} solar masses")
