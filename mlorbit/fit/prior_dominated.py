"""Which orbital elements the data hardly inform."""

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import Values
from mlorbit.model.model import Model
from mlorbit.model.prior_draws import complete_by_prior

_DRAWS = 20_000
_ELEMENTS = ("a", "period", "e", "inc", "node", "arg_peri", "mean_anomaly")
_ALIKE = {"node": ("node_binary", "node_north"), "mean_anomaly": ("t_peri",)}  # and as unknown
_LIKE_THE_PRIOR = 0.25  # Kuiper's distance between two distributions


@quiet
def like_the_prior(
    model: Model, samples: Values, fastest: float, rng: np.random.Generator
) -> list[str]:
    """Name the elements whose posterior is little more than their prior, given the lens."""
    if "a" not in samples:
        return []
    rows = rng.integers(samples["a"].size, size=_DRAWS)
    posterior = {name: x.ravel()[rows] for name, x in samples.items()}
    values, log_weight = complete_by_prior(model, posterior, fastest, rng)
    # Each lens keeps its weight in the posterior, so the prior on the lens itself is divided out.
    log_weight -= model.log_prior(posterior) - model.log_orbit_prior(posterior)
    if not np.isfinite(log_weight.max()):
        return []
    prior, weights, out = model.quantities(values), np.exp(log_weight - log_weight.max()), []
    steps = np.append(weights / weights.sum(), np.full(_DRAWS, -1 / _DRAWS))
    for name in _ELEMENTS:
        gaps = np.cumsum(steps[np.argsort(np.append(prior[name], posterior[name]))])
        if np.ptp(posterior[name]) > 1e-6 and np.ptp(gaps) < _LIKE_THE_PRIOR:
            out += [name, *(x for x in _ALIKE.get(name, ()) if x in samples)]
    return out
