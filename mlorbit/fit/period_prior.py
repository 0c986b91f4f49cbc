"""A physical prior on the lens's period, for weighing its motion against the other causes.

A fit without a scale spreads its prior over eight decades of periods, or over all rates. But at a
given size in Einstein radii, Kepler's law allows a Galactic lens only about one decade.
"""

import math

import numpy as np
from scipy import stats

from mlorbit.kepler.arrays import TWO_PI
from mlorbit.lens.parameters import SKY_RATES, Values
from mlorbit.model.model import Model
from mlorbit.prior.orbit import element_densities, has_default_period

# ln of the period in years at a = r_E. The centre and the width are those of the Galactic model's
# events, and the heavy tails leave room for nearby lenses and for remnants.
LOG_UNIT_PERIOD = stats.t(4, math.log(4.5), 0.5)
_NODES = LOG_UNIT_PERIOD.ppf(np.arange(1, 100, 2) / 100)
_SKY_SPEED = 0.5  # the rms of each sky rate, over that of a face-on circular orbit at the same s0
_SAMPLES = 4000


def log_physical_gain(model: Model, samples: Values, fastest: float) -> float:
    """Return the change of the moving lens's ln Z under that prior, from its posterior samples.

    It is 0 if the fit has a scale, or a prior on the motion that the user chose. `fastest` is the
    rate per year at which a flat prior ends.
    """
    motion, stated = model.motion, {*model.fixed, *model.priors, *model.bounds}
    if model.physical or model.user_prior or stated & {*motion.names, "period"}:
        return 0.0
    step = samples["s0"].size // _SAMPLES + 1
    own = {name: x.ravel()[::step] for name, x in samples.items()}
    if motion.prior is not None and has_default_period(motion.prior):
        period = own["period"]
        ratios = LOG_UNIT_PERIOD.pdf(np.log(period / own["a"] ** 1.5)) / period
        ratios /= np.exp(element_densities(motion.prior, False)["period"](period))
    elif motion.names == SKY_RATES:
        variance = (_SKY_SPEED * TWO_PI / np.outer(np.exp(_NODES), own["s0"] ** 1.5)) ** 2
        density = np.exp(-sum(own[name] ** 2 for name in SKY_RATES) / (2 * variance)) / variance
        ratios = density.mean(axis=0) / TWO_PI * (2 * fastest) ** 2
    else:
        return 0.0
    return math.log(max(float(np.nanmean(ratios)), 1e-6))
