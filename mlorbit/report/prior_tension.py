"""The measured priors, such as theta_star and d_source, that a fit has pulled away from."""

from typing import Any

import numpy as np
from scipy import special

from mlorbit.kepler.arrays import nearest_turn
from mlorbit.lens.parameters import PERIODIC, Values
from mlorbit.model.model import Model
from mlorbit.report.labels import shown, shown_interval, shown_unit, unit
from mlorbit.report.summary import LEVELS, Interval, figures, show

_RANGES = ("uniform", "loguniform")  # these state limits, and are no measurements


def find(model: Model, samples: Values) -> list[dict[str, Any]]:
    """Return a record of each prior from which the posterior's median is over a sigma away.

    The sigmas are those of a Gaussian with the same share of the prior beyond that median.
    """
    priors, out = dict(model.priors), []
    if model.scale.galaxy and (distance := model.scale.galaxy.source_distance):
        priors.setdefault("d_source", distance)
    for name, prior in priors.items():
        if prior.family in _RANGES or name not in samples:
            continue
        values = nearest_turn(samples[name], prior.median) if name in PERIODIC else samples[name]
        median = float(np.median(values))
        tail = min(prior.dist.logcdf(median), prior.dist.logsf(median))
        sigmas = np.copysign(min(-special.ndtri_exp(tail), 99.0), median - prior.median)
        if abs(sigmas) > 1:
            stated = Interval(*prior.dist.ppf(LEVELS).tolist())._asdict()
            record = {"name": name, "unit": unit(name, model.physical), "prior": stated}
            out.append(record | {"median": median, "sigmas": float(sigmas)})
    return out


def text(pulled: list[dict[str, Any]]) -> list[str]:
    lines = []
    for x in pulled:
        name, side = x["name"], "above" if x["sigmas"] > 0 else "below"
        prior = shown_interval(name, Interval(**x["prior"]))
        stated = f"{show(prior)} {shown_unit(x['unit'])}"
        digits = len(figures(prior)[0].partition(".")[2])
        lines.append(
            f"Note: the fit pulls {name} to {shown(name, x['median']):.{digits}f}, which is "
            f"{abs(x['sigmas']):.1f} sigma {side} its prior of {stated.strip()}."
        )
    advice = "One sigma happens by chance in up to a third of fits. A larger pull means that the "
    return [*lines, advice + "measurement and the model disagree."]
