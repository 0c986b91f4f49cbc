"""Weighing a chain by centroids.

Each sample takes one light curve, which leaves a small quadratic form. That then gives the
likelihood of any number of draws of its scale.
"""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mlorbit.base.errors import InputError, unknown
from mlorbit.base.floating_point import quiet
from mlorbit.data.centroid_ties import tie_to_photometry
from mlorbit.data.likelihoods.centroids import Centroids, residual_weights
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import LensParameters, Values, curve_part, observed_scale
from mlorbit.lens.units import short_date
from mlorbit.prior.light.lens import LensStars
from mlorbit.reweighting.samples import Samples

ROW = "_centroid_row"  # a value that the samples carry through the draws of their scale
_MOST_SAMPLES = 300_000
_ANGLES, _TRIED, _DEPTH = np.geomspace(0.01, 100, 600), 30, 15.0  # the last is in ln L
_MOTION = slice(2, 4)  # the source's proper motion, among the linear parameters


def flux_columns(tables: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the chain's columns that these [[centroids]] tables name."""
    given = [x["blend_ratio"] for x in tables if isinstance(x.get("blend_ratio"), list)]
    return [str(name) for names in given for name in names]


class _Forms(NamedTuple):
    """Of each sample's `Design`: its form and norm; and the proper motion's fit and its spread."""

    form: np.ndarray
    log_norm: np.ndarray
    solved: np.ndarray
    spread: np.ndarray


class ChainCentroids:
    """The likelihood of centroids for the samples of a chain.

    Args:
        sets: The centroids, as they were read.
        samples: The chain, for its columns of fluxes and of any further bodies.
        motion: How its light curves moved the lens.
        coords: The event's.
        t_ref: The epoch of the orbit and the parallax; or None, for each sample's t0.
        lens: The lens's stars by [light], if any.
    """

    def __init__(
        self,
        sets: list[Centroids],
        samples: Samples,
        motion: str,
        coords: Any,
        t_ref: float | None,
        lens: LensStars | None,
    ) -> None:
        if len(samples) > _MOST_SAMPLES:
            thin = len(samples) // _MOST_SAMPLES + 1
            raise InputError(
                f"centroids take a light curve for each sample; give --thin {thin} or more"
            )
        self._sets, self._columns, self._motion = sets, samples.columns, motion
        self._is_own, self._found = bool(samples.chain.record), list[_Forms]()
        tie_to_photometry(sets, [], coords, t_ref or float(np.median(sets[0].times)), Path, lens)
        for data in sets:
            data.sky = data.sky if t_ref else data.sky.at_each_t0()
            if data.blend_ratio is None and len(data.keys["blend_ratio"]) != 2:
                raise InputError("blend_ratio must name the source's column and the blend's")
            for name in (x for x in flux_columns([data.keys]) if x not in self._columns):
                raise unknown("blend_ratio: column", name, self._columns)

    @quiet
    def prepare(self, params: Values, rows: slice) -> dict[str, np.ndarray]:
        """Compute the light curves of these rows, and return what they must carry along."""
        own = {name: x[rows] for name, x in self._columns.items() if self._is_own}
        values = curve_part({**own, **params}, self._motion)
        values["t0"] = short_date(np.nan_to_num(values["t0"], posinf=0, neginf=0), "t0")
        lenses = LensParameters(values, self._motion).each()
        self._found = [self._forms(data, lenses, rows) for data in self._sets]
        return {ROW: np.arange(len(lenses), dtype=float)}

    def _forms(self, data: Centroids, lenses: list[LensParameters], rows: slice) -> _Forms:
        shapes, names = ((5, 5), (), (2, 5), (2, 2)), flux_columns([data.keys])
        out = _Forms(*(np.full((len(lenses), *shape), np.nan) for shape in shapes))
        ratios = self._columns[names[1]][rows] / self._columns[names[0]][rows] if names else None
        for k, lens in enumerate(lenses):
            data.blend_ratio = data.blend_ratio if ratios is None else float(ratios[k])
            with contextlib.suppress(InputError, np.linalg.LinAlgError):
                design = data.design(lens)
                spread = np.linalg.cholesky(np.linalg.inv(design.normal)[_MOTION, _MOTION])
                out.form[k], out.log_norm[k] = design.form, design.log_norm
                out.solved[k], out.spread[k] = design.solved[_MOTION], spread
        return out

    @quiet
    def log_likelihood(self, draws: Values) -> Array:
        """Return ln L of flat arrays of the prepared samples, each with a scale."""
        rows, rng, total = draws[ROW].astype(int), np.random.default_rng(0), 0.0
        for data, found in zip(self._sets, self._found, strict=True):
            total += (
                data.integrate(found.form[rows], draws, rng).log_likelihood + found.log_norm[rows]
            )
        return log_zero_if_nan(total)

    @quiet
    def columns(self, params: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the source's proper motion for the prepared samples, each with one scale."""
        out = dict[str, np.ndarray]()
        for data, found in zip(self._sets, self._found, strict=True):
            shares = data.integrate(found.form, params, rng)
            weights = residual_weights(params, shares.drawn_lens, shares.drawn_secondary).T
            motion = found.solved @ weights[..., None] + found.spread @ rng.standard_normal(
                (len(weights), 2, 1)
            )
            out |= {f"mu_source_{x}{data.suffix}": motion[:, k, 0] for k, x in enumerate("ne")}
        return out

    @quiet
    def angle_prior(self, example: Values, rows: slice, d_source: Any) -> Any:
        """Return a log-uniform prior on theta_E, cut to where the centroids allow these samples."""
        count = len(example["s0"])
        stride = count // _TRIED + 1
        few = {name: x[::stride] for name, x in example.items()}
        few |= self.prepare(few, slice(None, None, rows.step * stride))
        draws = {name: np.tile(x, len(_ANGLES)) for name, x in few.items()}
        draws["theta_e"] = np.repeat(_ANGLES, len(few[ROW]))
        draws["d_source"] = 0 * draws[ROW] + (
            d_source if isinstance(d_source, float) else d_source.median()
        )
        logs = (
            self.log_likelihood(draws | observed_scale(draws)).reshape(len(_ANGLES), -1).max(axis=1)
        )
        allowed = _ANGLES[logs >= logs.max() - _DEPTH]
        return stats.loguniform(allowed[0] / 1.03, allowed[-1] * 1.03)
