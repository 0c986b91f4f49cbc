"""One pass over a chain's samples, which gives their weights, elements and warnings."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mlorbit.base.diagnostics import pareto_smooth
from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.base.output import provenance
from mlorbit.data.likelihoods.base import LikelihoodSum
from mlorbit.data.likelihoods.centroids import Centroids
from mlorbit.data.likelihoods.orbit_data import OrbitData
from mlorbit.kepler.arrays import Array
from mlorbit.lens.parameters import (
    GEOMETRY,
    PARALLAX,
    PHYSICAL,
    Values,
    derived,
    mirrored,
    motion_of,
    unit_of,
)
from mlorbit.lens.quirks import Choices, apply_choices, miscomputed
from mlorbit.lens.quoted import quoted_quantities
from mlorbit.lens.sky import sky_position
from mlorbit.lens.state import LensState
from mlorbit.lens.translate import event_log_det, interpret_samples, is_broken
from mlorbit.lens.units import DAYS_PER_YEAR, short_date
from mlorbit.prior.distributions import describe
from mlorbit.prior.galaxy import GalacticPrior, bulge_shares
from mlorbit.prior.joint import JointPrior
from mlorbit.prior.light.chains import ChainLight
from mlorbit.prior.light.stars import StarLight
from mlorbit.prior.linear import DRIFT_LIMIT, drift, drift_warning
from mlorbit.prior.orbit import OrbitPrior
from mlorbit.reweighting import weight_diagnostics
from mlorbit.reweighting.burn_in import burn_in_warnings
from mlorbit.reweighting.centroids import ChainCentroids
from mlorbit.reweighting.chain import Chain
from mlorbit.reweighting.epoch import epoch_column, sight_line
from mlorbit.reweighting.old_prior import OWN_PRIOR, OldEventPrior, OldPrior
from mlorbit.reweighting.prior_coverage import coverage_warnings
from mlorbit.reweighting.result import Reweighted
from mlorbit.reweighting.samples import Samples
from mlorbit.storage import migration
from mlorbit.storage.standing import standing_of

_FLAT = (*LensState._fields, "a_s", "cos_over_t_e", "sin_over_t_e")
_EVENT = ("t_e", "t_eff", "t_star", "rho", *PARALLAX)
_OWN_SCALE = ("theta_star", "theta_e", "d_source", "d_lens")  # which a physical fit stores


class Reweighter:
    """Weighs the samples of one chain; the arguments are those of `reweight`, once checked."""

    def __init__(
        self,
        samples: Samples,
        prior: OrbitPrior,
        scale: dict[str, Any],
        old_prior: Any,
        choices: Choices,
        t_ref: float | None,
        span: float | None,
        galaxy: GalacticPrior | bool,
        orbit_data: LikelihoodSum,
        light: ChainLight | None,
    ) -> None:
        self._orbit_data = LikelihoodSum(x for x in orbit_data if x.is_cheap)
        self._all_data, self._light = orbit_data, light
        self._samples, self._prior, self._choices, self._span = samples, prior, choices, span
        chain = samples.chain
        example = self._decode(few := slice(None, None, len(samples) // 1000 + 1))[0]
        self._motion = chain.record.get("motion") or motion_of(example)
        circular = self._motion == "circular"
        known = [t for t in (t_ref, samples.t_ref, chain.record.get("t_ref")) if t is not None]
        self._t_ref = float(short_date(known[0], "t_ref")) if known else None
        self._epoch = None if known else epoch_column(samples, example)
        try:
            self._galaxy = sight_line(
                galaxy, choices.coords, self._t_ref, example.get(self._epoch or "")
            )
            draws = int(np.clip(2_000_000 // len(samples), 8, 128))  # more samples average more
            self._stars = self._starlight(light, scale, example) if light else None
            self._centroids = self._chain_centroids(example)
            by_light = self._stars and self._stars.gives_radius
            if self._centroids and [*scale] == ["d_source"] and not (galaxy or by_light):
                params = self._interpreted(example)[0]
                scale = scale | {
                    "theta_e": self._centroids.angle_prior(params, few, scale["d_source"])
                }
            self._joint = JointPrior(
                prior, scale, example, circular, self._galaxy, draws, self._stars
            )
        except InputError as error:
            raise InputError(f"{chain.path}: {error}") from None
        if orbit_data:
            self._check_orbit_data(example)
        self._old = OldPrior(samples, old_prior, circular)
        self._with_rho = self._joint.replaces_rho or "theta_star" in example
        self._old_event = (
            OldEventPrior(samples, self._with_rho) if galaxy and chain.record else None
        )
        if galaxy and not self._joint.has_parallax:
            chain.assumptions.append(
                "The light curve says nothing of the parallax, which is drawn."
            )
        if old_prior is None and not chain.record:
            flat = _FLAT + _EVENT if galaxy else _FLAT
            free = [c for c in samples.parameters if c.name not in chain.fixed]
            orbit = [c.name for c in free if c.target in flat]
            chain.assumptions.append(f"It was sampled flat in {', '.join(orbit)}; see --old-prior.")
        if chain.gaussian:
            # Draws that stray below gamma3 = 0 were never put to an engine; the best fit was.
            centre = {name: np.median(values) for name, values in example.items()}
            if not miscomputed(centre, samples.convention.name, choices)[0]:
                self._choices = replace(choices, negative_gamma3="mirror")
        self._record = provenance(
            "reweight",
            chain=str(chain.path),
            convention=samples.convention.name,
            motion=self._motion,
            parameters=[column.name for column in samples.parameters],
            prior=repr(prior),
            galaxy=self._galaxy and repr(self._galaxy),
            light=light and light.record,
            follow_up=[f"{data.name} ({data.columns})" for data in orbit_data],
            unfolded=orbit_data.breaks_mirror or chain.fit.has_velocities,
            coords=None
            if choices.coords is None
            else np.degrees(sky_position(choices.coords)).tolist(),
            old_prior="flat" if old_prior is None and not chain.record else _shown(old_prior),
            scale={k: v if isinstance(v, float) else describe(v) for k, v in scale.items()},
            physical=self._joint.physical,
            t_ref=self._t_ref if known else self._epoch or 0.0,
            choices={k: str(v) for k, v in vars(choices).items() if v is not None},
            assumptions=chain.assumptions,
            fit=standing_of(chain.path, chain.record)._asdict() if chain.record else None,
        )

    def _starlight(self, light: ChainLight, scale: dict[str, Any], example: Values) -> StarLight:
        has_angle = bool({*scale} - {"d_source"}) or "mass" in example
        has_angle |= not np.any(example.get("rho", 0.0) > 0)
        notes = self._samples.chain.notes
        stars = light.stars(self._choices.coords, self._galaxy, has_angle, notes)
        has_centroids = len(self._all_data) > len(self._orbit_data)
        if [*scale] == ["d_source"] and not (self._galaxy or stars.gives_radius or has_centroids):
            raise InputError(
                "its light gives no theta_star, which needs rho, a colour, and the clump or the "
                "extinction. Give --theta-star, --theta-e or --galaxy"
            )
        fluxes = light.fluxes(self._samples.columns, slice(None))
        notes += stars.colour_warnings({name: np.nanmedian(x) for name, x in fluxes.items()})
        return stars

    def _chain_centroids(self, example: Values) -> ChainCentroids | None:
        if not (sets := [x for x in self._all_data if isinstance(x, Centroids)]):
            return None
        needed = (*GEOMETRY, *PARALLAX)
        if missing := [name for name in needed if name not in example]:
            raise InputError(f"centroids need {', '.join(missing)}; see --fixed")
        if not np.any(np.hypot(example["pi_e_n"], example["pi_e_e"])):
            raise InputError("centroids need a parallax, for the direction of the lens's motion")
        if self._t_ref is None and self._epoch != "t0":
            raise InputError("centroids need the epoch of its parallax and orbit: give --t-ref")
        settings = (
            self._motion,
            self._choices.coords,
            self._t_ref,
            self._stars.lens if self._stars else None,
        )
        return ChainCentroids(sets, self._samples, *settings)

    def _interpreted(self, params: Values) -> tuple[dict[str, Array], Array, Array]:
        """Return the samples as their light curves had them, which were miscomputed, and t_ref."""
        name, t_ref = self._samples.convention.name, self._t_ref
        if self._epoch:
            t_ref = short_date(np.where(is_broken(params), 0.0, params[self._epoch]), self._epoch)
        out, wrong, self._why_miscomputed = interpret_samples(params, name, self._choices, t_ref)
        return {**out}, wrong, t_ref

    def _decode(self, rows: slice) -> tuple[dict[str, Array], Array]:
        params, log_det = self._samples.decode(rows)
        if self._samples.chain.record and "mass" in params:
            columns = self._samples.columns
            params |= {name: columns[name][rows] for name in _OWN_SCALE if name in columns}
        return params, log_det

    def _check_orbit_data(self, example: Values) -> None:
        chain = self._samples.chain
        whole = self._joint({name: x[:1] for name, x in example.items()}, None)[1]
        for data in self._all_data:
            data.check(whole)
            if _is_fitted_already(data, chain):
                raise InputError(
                    f"{chain.path} was fitted to {data.subject} that {data.file} holds too, so "
                    "they would count twice. Give only new ones; `mask_dates` leaves out the others"
                )
        if self._t_ref is None and self._epoch is None:
            raise InputError(
                f"{chain.path}: velocities and positions need the epoch of its orbit: give --t-ref"
            )
        if self._t_ref is None:
            chain.notes.append(
                f"The orbit's phase counts from each sample's {self._epoch}. If the fit gave "
                "the orbit at another epoch, pass that as --t-ref."
            )

    def _orbit_data_term(self, params: Values, rng: np.random.Generator) -> tuple[Values, Array]:
        """Return the samples, each on a mirror image drawn by its likelihood, and ln L.

        Another code's chain may hold one image only; mlorbit's holds each in its share already.
        """
        own = self._orbit_data.log_likelihood(params)
        if self._samples.chain.record or not self._orbit_data.breaks_mirror:
            return params, own
        other = self._orbit_data.log_likelihood(mirrored(params))
        flip = rng.logistic(size=own.shape) < other - own
        return mirrored(params, flip), np.logaddexp(own, other) - np.log(2)

    @quiet
    def _part(self, rows: slice, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return the new columns for some rows; those that start with _ are for the checks."""
        params, log_det = self._decode(rows)
        broken, centroids = is_broken(params), self._centroids
        params, wrong, t_ref = self._interpreted(params)
        term = functools.partial(self._orbit_data_term, rng=rng) if self._orbit_data else None
        dated = params | ({"t_ref": np.full(len(broken), t_ref)} if term else {})
        dated |= self._light.fluxes(self._samples.columns, rows) if self._light else {}
        dated |= centroids.prepare(params, rows) if centroids else {}
        density, full = self._joint(
            dated, rng, term, centroids.log_likelihood if centroids else None
        )
        out, drawn = derived(full, 0.0 if t_ref is None else t_ref), []
        if self._motion == "linear" or self._orbit_data.breaks_mirror:
            drawn += ["sz", "gamma_z"]
        if self._galaxy and not self._joint.has_parallax:
            drawn += PARALLAX
        out |= {key: full[key] for key in (*PHYSICAL, *drawn) if key in full}
        quoted = quoted_quantities(full, self._choices.coords, t_ref) if "mass" in full else {}
        out |= {key: quoted[key] for key in ("a_perp", "mu_rel_helio") if key in quoted}
        out |= centroids.columns(full, rng) if centroids else {}
        if self._stars:
            out |= {"theta_star": full["theta_star"]} if "theta_star" in full else {}
            out |= self._stars.columns(full, rng)
        if self._galaxy is not None:  # where it has no lens, the draws mean nothing
            out = {key: np.where(density > -np.inf, x, np.nan) for key, x in out.items()}
        old = self._old(rows, params, log_det, self._motion != "static")
        if self._old_event is not None:
            old = old + self._old_event(params)
        elif self._galaxy is not None:
            old = old - event_log_det(params, self._samples.parameters, self._with_rho)
        usable = (density > -np.inf) & ~broken & ~np.asarray(wrong)
        out["_log_ratio"] = np.where(usable, density - old, -np.inf)
        out["_broken"], out["_wrong"] = broken, np.broadcast_to(wrong, broken.shape)
        if self._galaxy is not None:
            out["_bulge"] = bulge_shares(self._galaxy, full)
        if self._stars and self._stars.lens_bands and "mass" in full:
            living = self._stars.with_lens(True)
            out["_lens_light"] = living.lens.likelihood(full, *living.seen(full))[0]
        if term:  # from the orbit's epoch to the farthest measurement
            dates = np.concatenate([data.times for data in self._orbit_data])
            days = np.maximum(dates.max() - dated["t_ref"], dated["t_ref"] - dates.min())
            out["_years"] = days / DAYS_PER_YEAR
        if self._motion == "linear" and (self._span or "t_e" in full):
            out["_drifts"] = drift(full, self._span or full["t_e"]) > DRIFT_LIMIT
        return out

    def _columns(self, seed: int) -> dict[str, np.ndarray]:
        rng, size, step = np.random.default_rng(seed), len(self._samples), self._joint.rows_at_once
        out: dict[str, np.ndarray] = {}
        for start in range(0, size, step):
            rows = slice(start, start + step)
            for key, values in self._part(rows, rng).items():
                if key not in out:
                    out[key] = np.empty(size, values.dtype)
                out[key][rows] = values
        return out

    def run(self, before: np.ndarray, smooth: bool, seed: int) -> Reweighted:
        samples, new = self._samples, self._columns(seed)
        checks = {key: new.pop(key) for key in list(new) if key.startswith("_")}
        size = new["a" if "a" in new else "mass"]  # NaN where a sample is unbound or unphysical
        weights = self._weights(checks.pop("_log_ratio"), before, size)
        before = before / before.sum()
        ess = weight_diagnostics.effective_size(samples, weights)
        smoothed, pareto_k = pareto_smooth(weights)
        unphysical = float(before[np.isnan(size)].sum())
        lost = float(before[weights == 0].sum())
        notes = [
            *samples.chain.notes,
            *self._all_data.notes,
            *self._joint.notes,
            *self._notes(checks, weights),
        ]
        notes += weight_diagnostics.weight_warnings(
            weights, new.get("e", np.ones(len(size))), ess, pareto_k, lost
        )
        if self._all_data and ess < weight_diagnostics.MIN_ESS:
            notes.append(weight_diagnostics.FEW_FOR_ORBIT_DATA)
        elif self._orbit_data:
            years = float(np.median(checks["_years"][weights > 0]))
            notes += weight_diagnostics.alias_warnings(new["period"], weights, years)
        burn_in = burn_in_warnings(samples, before, weights)
        notes += burn_in + weight_diagnostics.mixing_warnings(samples)
        notes += self._coverage(new, weights, seed)

        units = {name: unit_of(name, self._joint.physical) for name in new}
        columns = {"weight": smoothed if smooth else weights, **new}
        stated = dict(zip(samples.columns, samples.chain.units or (), strict=False))
        stated |= {column.name: column.stored_unit for column in samples.parameters}
        for name, values in samples.columns.items():
            if name.lower() not in columns or not (samples.chain.record or name in ("mass", "r_e")):
                key = f"input_{name}" if name.lower() in columns else name
                columns[key], units[key] = values, stated.get(name, "")
        figures = {"ess": ess, "pareto_k": pareto_k, "unphysical": unphysical}
        figures["excluded"] = max(lost - unphysical, 0.0)
        if "_bulge" in checks:
            self._record["bulge"] = float(weights @ checks["_bulge"])
        if "_lens_light" in checks and self._joint.has_parallax:
            notes += weight_diagnostics.light_warnings(checks["_lens_light"], before, weights)
        record = self._record | figures | {"smoothed": smooth, "seed": seed, "warnings": notes}
        return Reweighted(
            columns, units, list(new), before, **figures, warnings=notes, record=record
        )

    @quiet
    def _coverage(self, new: Values, weights: np.ndarray, seed: int) -> list[str]:
        if self._motion == "static" or self._all_data:  # which then confine the orbit
            return []
        rows, name = slice(None, None, len(weights) // 200_000 + 1), self._samples.convention.name
        chain = {**apply_choices(self._samples.decode(rows)[0], name, self._choices)}
        chain |= {key: values[rows] for key, values in new.items()}
        rng = np.random.default_rng([seed, 1])
        # A scale that is added here changes the unit of a, and so the old range does not apply.
        old = None if self._record["scale"] or self._galaxy else self._old.on_elements
        return coverage_warnings(self._prior, old, chain, weights[rows], self._motion, rng)

    @quiet
    def _weights(self, log_ratio: np.ndarray, before: np.ndarray, a: np.ndarray) -> np.ndarray:
        bad = ~(log_ratio < np.inf)
        if bad.any():
            raise InputError(f"{self._samples.locate(bad)}: outside the old prior that was given")
        log_ratio += np.log(before)
        if log_ratio.max() == -np.inf:
            raise InputError(
                f"{self._samples.chain.path}: no sample has any weight; {np.isnan(a).mean():.0%} "
                "are unbound or unphysical, and the rest lie outside the new prior. Check the "
                "convention, the scale and the prior's range"
            )
        weights = np.exp(log_ratio - log_ratio.max())
        return weights / weights.sum()

    def _notes(self, checks: dict[str, np.ndarray], weights: np.ndarray) -> list[str]:
        out = []
        if checks["_broken"].any():
            where = self._samples.locate(checks["_broken"])
            out.append(
                f"{where}: a parameter is missing, not finite or negative, so the weight is 0."
            )
        if checks["_wrong"].any():
            out.append(
                f"{self._why_miscomputed}, so {checks['_wrong'].mean():.0%} of the samples were "
                "judged by another orbit's light curve. They get no weight."
            )
        if self._choices.mulens_rotation == "computed" and self._motion == "keplerian":
            out.append(
                "MulensModel 3.12 computes only orbits whose bodies are receding at the reference "
                "epoch, so this chain lacks the other half of the posterior. Refit to include it."
            )
        if "_drifts" in checks:
            when = f"{self._span:g} days" if self._span else "one Einstein time"
            out += drift_warning(float(weights[checks["_drifts"]].sum()), when)
        elif self._motion == "linear":
            out.append("Whether the orbits stay near linear motion is unchecked: give --span.")
        return out


def _is_fitted_already(data: OrbitData, chain: Chain) -> bool:
    if "orbit_data" not in chain.record:
        return migration.was_fitted_to(chain.record, data, chain.fit.orbit_files)
    dates = np.array(chain.record["orbit_data"].get(data.subject, []))
    return bool(np.any(np.abs(data.times[:, None] - dates) < 1e-3))


def _shown(old_prior: Any) -> Any:
    if isinstance(old_prior, Mapping):
        return {k: v if isinstance(v, str) else describe(v) for k, v in old_prior.items()}
    return OWN_PRIOR if old_prior is None else str(old_prior)
