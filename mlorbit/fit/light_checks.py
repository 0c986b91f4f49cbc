"""Whether the stars' light agrees with the light curve, and with the relations that read it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.data.likelihoods.light import Light
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import flux_names
from mlorbit.model.target import Target
from mlorbit.sampling import optimise
from mlorbit.search.mode import Mode

_DISAGREE, _PER_BAND = 9.0, 2.0  # in chi^2: three sigmas, and more for each further measurement
_ITERATIONS = 15
_NEGATIVE = 3.0, 0.3  # a blend that is so many sigmas, and such a share of the source, below zero


class _Refit(NamedTuple):
    chi2: float  # of the light curve, the light and the measured priors
    mass: float


def light_warnings(result: FitResult, likeliest: Mode) -> list[str]:
    problem = result.problem
    if (light := problem.light) is None:
        return []
    best = likeliest.best_params
    fluxes = problem.photometry.flux_values(problem.model.curve_parameters(best), light.flux_sets)
    out = light.stars.colour_warnings({**best, **fluxes}) if fluxes else []
    for band in light.stars.options.blended:
        source, _, blend, error = (fluxes[name] for name in flux_names(band))
        if -blend > max(_NEGATIVE[0] * error, _NEGATIVE[1] * source):
            out.append(
                f"The blend in {band} is negative, by {-blend / source:.0%} of the source's flux, "
                "so it hardly limits the lens. If these are difference fluxes, they have no blend: "
                "set blend = false in [light]."
            )
    if light.is_physical and light.stars.lens_bands:
        out += _disagreement(result, likeliest, light)
    return out


@quiet
def _refit(mode: Mode, light: Light, shines: bool) -> _Refit:
    """Optimise with a lens that is no remnant, or else without any regard to the lens's light."""
    other = Light(light.stars.with_lens(shines), light.flux_sets, is_physical=True)
    parts = tuple(other if isinstance(x, Light) else x for x in mode.problem.likelihoods)
    target = Target(replace(mode.problem, likelihoods=parts))
    first = optimise.begin(target, mode.best.point[None])
    end = [first, *optimise.iterate(target, first, most=_ITERATIONS)][-1]
    # That the Galaxy has few such lenses or sources is no disagreement with the parallax.
    params = target.coordinates.params_at(end.point)
    fluxes = dict(
        zip(target.recorded, target.costly_log_likelihood(end.point[None])[0, 2:], strict=True)
    )
    value, pulls = light.stars.with_lens(False).likelihood({**params, **fluxes})
    rarity = target.penalty(end.point[None])[0] - 2 * value - np.square(pulls).sum()
    return _Refit(float(end.cost - rarity), float(params["mass"]))


def _disagreement(result: FitResult, mode: Mode, light: Light) -> list[str]:
    shining, free = (_refit(mode, light, shines) for shines in (True, False))
    own, gap = light.stars.options, shining.chi2 - free.chi2
    measured = len(own.lens.bands) + len(own.blended) * (own.blend == "lens")
    if not gap > _DISAGREE + _PER_BAND * max(measured - 1, 0):
        return []
    text = (
        f"The lens's light and the parallax disagree about the mass, by {gap**0.5:.1f} sigma. "
        f"Without that light it would be {free.mass:.3g} solar masses, and with it the median is "
        f"{np.median(result.samples['mass']):.3g}. "
    )
    if (dark := np.mean(result.samples.get("dark_host", 0.0))) > 0.5:
        return [
            f"{text}The fit takes the host for a dark remnant, with a probability of {dark:.0%}."
        ]
    causes = "The parallax may be wrong, or the light may be another star's."
    if not light.stars.lens.remnants:
        causes += " If the lens is too faint it may be a remnant: see `remnants` in [galaxy]."
    return [text + causes]
