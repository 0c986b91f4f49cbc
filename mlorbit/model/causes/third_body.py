"""A third body as a rival to the lens's motion: a planet near the ring, or a distant star.

To first order, a small mass anywhere changes the light curve by an amount that follows from the
pair's own images. The scan regresses that on the residuals, at each of a grid of places.
"""

import math
from typing import Any

import numpy as np

from mlorbit.curve.images import pair_images
from mlorbit.kepler.arrays import TWO_PI, nearest_turn
from mlorbit.lens.parameters import THIRD_BODY, LensParameters, Values
from mlorbit.model.causes.base import Cause
from mlorbit.model.causes.linearised import CANDIDATES, Linearised
from mlorbit.model.components.triple_lens import (
    EXPECTED_NUMBER,
    PLANET,
    RATIOS,
    TripleLens,
    frequency,
)
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem

_RADII = np.exp(np.sinh(np.linspace(-1.8, 2.45, 34)) / 2)  # from 0.23 to 18, crowding at the ring
_PLACES = np.outer(_RADII, np.exp(1j * TWO_PI * (np.arange(64) + 0.5) / 64)).ravel()
_CORE = 0.04  # half the grid's spacing at the ring: the response is smoothed over that
_CELLS = 300  # the most groups of neighbouring points, each of which shares one set of images
_STRONGEST = 0.15  # the most that a start's mass may be over the square of its distance
_VISIBLE = 6.0  # the least gain in chi^2 of a place that is worth a fit
_APART = 0.3  # the least distance between two starts, as a share of their distance from the lens


def _responses(params: Values, source: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Return (places, sources): the change of magnification for each unit of the pair's mass."""
    q, axis = params["q"], (pair / np.abs(pair))[:, None]
    images, is_image = pair_images(source / axis[:, 0], np.abs(pair), q)
    masses, z = np.array([1, q]) / (1 + q), images * axis
    inverse = 1 / (z[..., None] - np.multiply.outer(pair, [-masses[1], masses[0]])[:, None])
    shear, slope = inverse**2 @ masses, -2 * inverse**3 @ masses
    det = 1 - np.abs(shear) ** 2
    by_shear = np.nan_to_num(2 * is_image * shear.conj() / (det * np.abs(det)))
    by_image = by_shear * slope / det
    by_pull = np.nan_to_num(by_image.conj() - by_image * shear.conj())

    def response(inverse: np.ndarray) -> np.ndarray:
        return ((by_pull + by_shear * inverse) * inverse).real.sum(axis=-1)

    # The lengths stay in Einstein radii of the total mass, so the pair loses what the third gains.
    lost, out = sum(m * response(inverse[..., k]) for k, m in enumerate(masses)), []
    for places in np.array_split(_PLACES - params["s0"] * masses[1], len(_RADII)):
        offsets = z - places[:, None, None]
        out.append(response(offsets.conj() / (offsets.real**2 + offsets.imag**2 + _CORE**2)) - lost)
    return np.nan_to_num(np.vstack(out))


def _scan_places(fit: Linearised) -> list[np.ndarray]:
    """Fit the third body's mass at each place, and return starts at the likeliest."""
    coordinates, model, p = fit.target.coordinates, fit.target.model, fit.params
    heavier = max(p.q, 1.0)
    if "q3" in coordinates.at and p.q3 > 10 * RATIOS[0] * heavier:  # begin from the pair alone
        point = fit.point.copy()
        point[coordinates.at["q3"]] = math.log(2 * RATIOS[0] * heavier)
        fit = Linearised(fit.target, point, THIRD_BODY)
    source, pair, order = fit.photometry.signal.places(fit.params)
    step, cell = -(-len(order) // _CELLS), np.empty(len(order), int)
    cell[order] = np.arange(len(order)) // step
    middles = order[np.minimum(np.arange(0, len(order), step) + step // 2, len(order) - 1)]
    responses = _responses(fit.params, source[middles], pair[middles])
    sums = np.zeros((len(middles), 1 + fit.basis.shape[1]))
    np.add.at(
        sums, cell, fit.gain[:, None] * np.column_stack([fit.projected(fit.residuals), fit.basis])
    )
    products = responses @ sums
    whole = responses**2 @ np.bincount(cell, fit.gain**2)
    own = whole - np.sum(products[:, 1:] @ fit.inverse * products[:, 1:], axis=1)
    own, s3 = np.maximum(own, 1e-9 * whole + 1e-30), np.abs(_PLACES)
    mass = np.clip(products[:, 0] / own, 1e-5, np.minimum(_STRONGEST * s3**2, 3.0))
    gain = mass * (2 * products[:, 0] - mass * own)
    score = gain + 2 * np.log(frequency(s3, mass * (1 + p.q) / heavier))

    out, taken = list[np.ndarray](), list[complex]()
    for k in (
        x for x in np.argsort(-score) if gain[x] > _VISIBLE or not (out or model.motion.names)
    ):
        if all(abs(_PLACES[k] - x) > _APART * abs(x) for x in taken):
            taken.append(place := _PLACES[k])
            psi = nearest_turn(np.angle(place), model.named(model.start)["psi"])
            left = fit.residuals - mass[k] * fit.gain * responses[k, cell]
            out.append(_trials(fit, left, {"s3": s3[k], "q3": mass[k] * (1 + p.q), "psi": psi}))
            if len(out) == CANDIDATES:
                break
    return out


def _trials(fit: Linearised, left: np.ndarray, body: dict[str, float]) -> np.ndarray:
    """Return what `Linearised.trials` does, to first order in the coordinates.

    A distant star's deflection is large, and only there does the pair's path make up for it.
    """
    coordinates, small = fit.target.coordinates, 1e-3
    near = coordinates.params_at(fit.point) | body | {"q3": small * body["q3"]}
    moved = coordinates.encode(near | fit.target.model.fixed) - fit.point
    own = np.isin(fit.target.model.names, THIRD_BODY)
    step, rows = fit.lens_step(left) + moved / small, []
    for share, lens_share in ((1.0, 1.0), (0.3, 0.3), (0.6, 0.0)):
        point = coordinates.encode(near | {"q3": share * body["q3"]} | fit.target.model.fixed)
        rows.append(np.where(own, point, fit.point + lens_share * step))
    return np.array(rows)


class ThirdBodyCause(Cause):
    name, word, rank = "third body", "triple", 2
    prior_odds = EXPECTED_NUMBER

    @property
    def keys(self) -> dict[str, dict[str, Any]]:
        return {"model": {"motion": "static", "lens": "triple"}}

    def is_in(self, problem: Problem) -> bool:
        return problem.model.has_third_body

    def prepare(self, problem: Problem, best: LensParameters) -> Problem:
        """The engine is ten times as slow for a darkened source as for a uniform one."""
        return problem.with_photometry(problem.photometry.with_darkening_removed(best))

    def extend(self, model: Model, start: Values) -> Model:
        lens = TripleLens({*model.names} - {*model.priors})
        return model.with_component(lens, [model.geometry], start)

    def parameters(self, model: Model) -> tuple[str, ...]:
        return THIRD_BODY

    def scan(self, fit: Linearised) -> list[np.ndarray]:
        return _scan_places(fit)

    def describe(self, best: Values) -> str:
        kind = "star" if best["q3"] > PLANET * max(best.get("q", 1.0), 1.0) else "planet"
        return f"a third body, a {kind} with q3 = {best['q3']:.2g} at s3 = {best['s3']:.3g}"


CAUSE = ThirdBodyCause()
