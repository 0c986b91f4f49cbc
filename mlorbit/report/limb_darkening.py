"""What was assumed of the source's limb darkening, and what was found."""

import math
from typing import Any

import numpy as np

from mlorbit.data.dataset import DataSet
from mlorbit.data.likelihoods.darkening import RESOLVED
from mlorbit.data.likelihoods.photometry import Photometry
from mlorbit.lens.parameters import LensParameters
from mlorbit.report.summary import Interval, interval, show

_LEVELS = (np.arange(40) + 0.5) / 40  # the quantiles that stand for u's posterior at one lens
_MOST_NAMES = 4  # of data sets or bands in one sentence


def _assumed(data: DataSet) -> dict[str, Any]:
    prior = {0.0: "fixed", math.inf: "flat"}.get(data.darkening_sigma, "gaussian")
    stated = {"value": data.limb_darkening} if prior != "flat" else {}
    sigma = {"sigma": data.darkening_sigma} if prior == "gaussian" else {}
    return {"band": data.band, "prior": prior, **stated, **sigma}


def _is_point(params: LensParameters) -> bool:
    return not (params.rho or params.get("rho_2"))


def _with_resolved(photometry: Photometry, params: LensParameters) -> list[dict[str, Any]]:
    """Return what each data set assumes, with whether a fitted band resolves the source."""
    out = [_assumed(data) for data in photometry.datasets]
    if photometry.darkening:
        visibility = photometry.darkening_visibility(params).tolist()
        for band, chi2 in zip(photometry.darkening.bands, visibility, strict=True):
            for index in band.sets:
                out[index]["resolved"] = chi2 > RESOLVED
    return out


def describe(
    photometry: Photometry, best: LensParameters, samples: list[LensParameters]
) -> list[dict[str, Any] | None]:
    """Return each data set's limb darkening for the summary; None for a point source."""
    if _is_point(best):
        return [None] * len(photometry.datasets)
    out = _with_resolved(photometry, best)
    if photometry.darkening:
        posteriors = [photometry.darkening_posteriors(lens) for lens in samples]
        for band, *own in zip(photometry.darkening.bands, *posteriors, strict=True):
            found = interval(np.concatenate([x.quantiles(_LEVELS) for x in own]))._asdict()
            for index in band.sets:
                out[index]["u"] = found
    return [*out]


def assumptions(photometry: Photometry, start: LensParameters | None = None) -> list[str]:
    """Return the lines in which `check` says how the limb darkening will be treated."""
    if start is not None and _is_point(start):
        return []
    own = (
        [*map(_assumed, photometry.datasets)]
        if start is None
        else _with_resolved(photometry, start)
    )
    groups: dict[str, list[str]] = {}
    for data, x in zip(photometry.datasets, own, strict=True):
        if x["prior"] == "fixed":
            groups.setdefault(_fixed(x), []).append(data.name)
        else:
            seen = {True: "; the start resolves the source", False: ""}[x.get("resolved", False)]
            groups.setdefault(f"will be fitted, {_prior(x)}{seen}", []).append(f"band {x['band']}")
    return _sentences(groups)


def text(sets: list[tuple[str, dict[str, Any] | None]]) -> list[str]:
    """Return the summary's lines, from each data set's name and what `describe` gave for it."""
    groups: dict[str, list[str]] = {}
    for name, x in sets:
        if x is None:
            continue
        if x["prior"] == "fixed":
            groups.setdefault(_fixed(x), []).append(name)
            continue
        found = f"is u = {show(Interval(**x['u']))}, fitted {_prior(x)}"
        if not x["resolved"]:
            found = f"is not measured, as the source is not resolved; it is left free {_prior(x)}"
        groups.setdefault(found, []).append(f"band {x['band']}")
    return _sentences(groups)


def _fixed(own: dict[str, Any]) -> str:
    return f"is held at u = {own['value']:g}" + ("" if own["value"] else ", a uniform source")


def _prior(own: dict[str, Any]) -> str:
    if own["prior"] == "flat":
        return "under a prior that is flat from 0 to 1"
    return f"under a Gaussian prior of {own['value']:g} +- {own['sigma']:g}"


def _sentences(groups: dict[str, list[str]]) -> list[str]:
    out = []
    for said, every in groups.items():
        names = list(dict.fromkeys(every))
        more = f" and {len(names) - _MOST_NAMES} more" if names[_MOST_NAMES:] else ""
        out.append(f"The limb darkening of {', '.join(names[:_MOST_NAMES])}{more} {said}.")
    return out
