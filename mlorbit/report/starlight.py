"""What a summary and `check` say of the stars' light."""

from typing import Any

import numpy as np

from mlorbit.lens.parameters import LensParameters, Values
from mlorbit.model.problem import Problem
from mlorbit.prior.light.bands import BANDS
from mlorbit.prior.light.options import ALL_OF_THE_BLEND
from mlorbit.prior.light.stars import StarLight
from mlorbit.report.summary import interval, show

_SELDOM = 0.025  # the share of samples with no positive blend that its range can do without
_DRAWS = 400


def _uses(stars: StarLight, is_physical: bool) -> list[str]:
    own, out = stars.options, []
    if stars.source and stars.gives_radius:
        what = "colour and brightness" if stars.source.has_colour else "brightness, with no colour"
        out.append(f"theta_star follows from the source's {what}")
    if not (is_physical and own.dust):
        return out
    if stars.source and stars.source.weighs_distance:
        out.append("the source's light weighs its distance")
    how = "is all of" if own.blend == ALL_OF_THE_BLEND else "is no brighter than"
    if blended := [*own.blended, *own.limits.bands]:
        out.append(f"the lens {how} the blend in {', '.join(blended)}")
    return out + [f"the lens was measured in {', '.join(own.lens.bands)}"] * bool(own.lens.bands)


def describe(stars: StarLight, samples: Values) -> dict[str, Any]:
    """Return what was assumed, and what the samples say beyond their magnitudes' ranges."""
    own, flat = stars.options, {name: np.ravel(x) for name, x in samples.items()}
    out: dict[str, Any] = {"system": "AB" if own.offsets.any() else "Vega", "extinction": {}}
    out |= {"uses": _uses(stars, "mass" in flat), "dark_host": None, "no_blend": {}}
    shown = {*stars.bands, *own.source.bands, *stars.lens_bands} or {"I"}
    for k, band in enumerate(BANDS if own.dust else ()):
        if own.dust and band in shown:
            out["extinction"][band] = [own.dust.mean[k], float(own.dust.covariance[k, k] ** 0.5)]
    if "dark_host" in flat:
        out["dark_host"] = float(flat["dark_host"].mean())
    for band in own.with_blend:
        if (share := np.isnan(flat[f"blend_{band}"]).mean()) > _SELDOM:
            out["no_blend"][band] = float(share)
    return out


def dark_host(probability: float) -> str:
    return f"The host is a dark remnant with a probability of {probability:.0%}."


def text(found: dict[str, Any]) -> list[str]:
    lines = [f"Magnitudes are on the {found['system']} system."]
    if found["extinction"]:
        dust = (f"{x:.2f} +- {error:.2f} in {k}" for k, (x, error) in found["extinction"].items())
        lines[0] += f" The source's extinction is {', '.join(dust)}."
    if uses := "; ".join(found["uses"]):
        lines.append(f"By [light], {uses}.")
    if found["dark_host"] is not None:
        lines.append(dark_host(found["dark_host"]))
    for band, share in found["no_blend"].items():
        lines.append(
            f"The blend in {band} is not positive in {share:.0%} of the samples, which the range "
            f"of blend_{band} leaves out. So take that as a limit."
        )
    return lines


def at_start(problem: Problem, start: LensParameters) -> tuple[list[str], list[str]]:
    """Return the lines and the warnings of `check`, from the start's fluxes."""
    if (light := problem.light) is None:
        return [], []
    params = {**start.everything(), **problem.photometry.flux_values(start, light.flux_sets)}
    if light.stars.gives_radius:  # it is drawn from the light
        params.pop("theta_star", None)
    drawn = {name: np.full(_DRAWS, x) for name, x in params.items()}
    columns = light.stars.columns(drawn, np.random.default_rng(0))
    shown = (x for x in columns if x not in ("dark_host", "theta_e", "mu_rel"))
    ranges = ", ".join(f"{name} = {show(interval(columns[name]))}" for name in shown)
    lines = [*text(describe(light.stars, drawn | columns)), f"At the start, {ranges}."]
    return lines, light.stars.colour_warnings(params) if light.flux_sets else []
