"""Whether a third body could be stable at its projected separation from the pair."""

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.lens.parameters import Values
from mlorbit.model.components.triple_lens import PLANET


@quiet
def describe(samples: Values) -> dict[str, float] | None:
    """Return the shares of the posterior in which it could be stable; None without an orbit.

    They are `outside` the unstable zone about the pair; far enough `inside` to circle one body;
    and, for the rest, the `chance` that a random direction puts it far enough before or behind.
    The third body's own orbit is taken as circular, prograde and in the pair's plane.
    """
    if "q3" not in samples or "a" not in samples:
        return None
    q, e, s0 = samples["q"], samples["e"], samples["s0"]
    a, third = samples["a"] / samples.get("r_e", 1.0), samples["q3"] / (1 + q)
    place, light = samples["s3"] * np.exp(1j * samples["psi"]), np.minimum(q, 1.0) / (1 + q)
    distance = np.abs(place - s0 * q / (1 + q))

    # Holman & Wiegert (1999, AJ 117, 621), for a light body about both stars or about one.
    outer = (
        1.6 + 5.1 * e - 2.22 * e**2 + light * (4.12 - 4.27 * e) + light**2 * (4.61 * e**2 - 5.09)
    )
    # Mardling & Aarseth (1999), for a third star.
    outer = np.where(third > PLANET, np.maximum(outer, 2.8 * (1 + third) ** 0.4), outer)
    is_inside = np.zeros(np.shape(a), bool)
    # Two planets need only be 2 sqrt(3) mutual Hill radii apart (Gladman 1993, Icarus 106, 247).
    are_planets, gap = np.maximum(light, third) < PLANET, 3**0.5 * ((light + third) / 3) ** (1 / 3)
    ratio = (1 + gap) / (1 - gap)
    outer = np.where(are_planets, (1 + e) * ratio, outer)
    for body, other in ((0.0, q / (1 + q)), (s0, 1 / (1 + q))):
        inner = 0.464 - 0.631 * e + 0.15 * e**2 - other * (0.38 - 0.586 * e + 0.198 * e**2)
        inner = np.minimum(inner, (1 - e) * ((1 - other) / 3) ** (1 / 3))  # and its Hill radius
        inner = np.where(are_planets & (other < 0.5), (1 - e) / ratio, inner)
        is_inside |= np.abs(place - body) < inner * a
    reach = distance / (outer * a)
    is_outside = reach >= 1
    rest = reach[~is_outside & ~is_inside & np.isfinite(reach)]
    return {
        "outside": float(is_outside.mean()),
        "inside": float((is_inside & ~is_outside).mean()),
        "chance": float(np.mean(1 - np.sqrt(1 - rest**2))) if len(rest) else 0.0,
    }


def text(found: dict[str, float]) -> str:
    rest = 1 - found["outside"] - found["inside"]
    out = (
        "The third body could be stable at its projected separation in "
        f"{1 - rest:.0%} of the posterior: about the pair in {found['outside']:.0%}, and about one "
        f"of its bodies in {found['inside']:.0%}."
    )
    if rest >= 0.005:
        out += (
            " In the rest it must lie well before or behind the pair, which a random direction "
            f"gives with a chance of {found['chance']:.0%}."
        )
    return out
