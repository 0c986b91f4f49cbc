"""The light of the source and of the lens together, as a likelihood of an event's scale."""

import copy
import itertools
from dataclasses import replace

import numpy as np

from mlorbit.base.floating_point import quiet
from mlorbit.kepler.arrays import Array, log_zero_if_nan
from mlorbit.lens.parameters import Values, einstein_angle, flux_names
from mlorbit.lens.units import DAYS_PER_YEAR
from mlorbit.prior.galaxy import GalacticPrior
from mlorbit.prior.light import relations
from mlorbit.prior.light.bands import BANDS, PER_MAG, Magnitudes, indices, row_of
from mlorbit.prior.light.lens import LensStars, Seen
from mlorbit.prior.light.options import ALL_OF_THE_BLEND, LightOptions
from mlorbit.prior.light.source import NO_STAR, SourceStar, Stars

SHARED_ERROR = "source_error_in_all_bands"  # in magnitudes; a value that the parameters may have
_BLEND_FLOOR = 0.01  # of the baseline: unresolved stars make a blend at least so uncertain
_USUAL_DISTANCE = 8.0  # kpc, for a source that has none
_DARK = 90.0  # the magnitude that stands for no light at all
_ROWS = 5000  # samples whose columns are drawn at once


class StarLight:
    """What the magnitudes of an event's stars say of it.

    Its methods take parameters by name, as floats or as arrays of one shape. Those include the
    `flux_names` of each of the options' bands, on their data's own scale.

    Args:
        options: The user's table.
        galaxy: The Galactic prior, if there is one.
        has_angle: Whether theta_star or theta_e is known by other means.

    Attributes:
        source: The source as a star; None if its magnitudes or the dust are unknown.
        lens: The lens's bodies as stars.
        gives_radius: Whether it is to supply theta_star.
    """

    def __init__(
        self, options: LightOptions, galaxy: GalacticPrior | None, has_angle: bool
    ) -> None:
        self.options, self.bands, self.source = options, [*options.zero_points], None
        if options.dust and (self.bands or options.source.bands):
            weighs = galaxy is not None and galaxy.source_distance is None
            self.source = SourceStar(self.bands, options.source, options.dust, weighs)
        self.gives_radius = (
            bool(self.source and (self.source.has_colour or galaxy)) and not has_angle
        )
        remnants = galaxy is None or galaxy.has_remnants
        remnants = remnants if options.remnants is None else options.remnants
        self.lens = LensStars(options.relation, options.dust, remnants)
        self._units = np.exp(-PER_MAG * np.array([*options.zero_points.values()]))

    @property
    def lens_bands(self) -> list[str]:
        """The bands in which the lens's light is compared with something."""
        own = self.options
        return [*own.lens.bands, *own.limits.bands, *own.blended] if own.dust else []

    @property
    def diagram_bands(self) -> tuple[str, str]:
        """The two bands of its colour-magnitude diagram, the bluer first."""
        own = [x for x in BANDS if x in (*self.bands, *self.options.source.bands)]
        if own[1:]:
            return own[0], own[1]
        return ("V", "I") if own in ([], ["V"], ["I"]) else ("I", own[0])

    def unused(self) -> list[str]:
        """Warn of what an analysis with a scale will leave aside."""
        if self.options.dust is None:
            return [
                "[light] has neither `clump` nor `extinction`, so its magnitudes are only "
                "reported: they give no theta_star, and do not limit the lens."
            ]
        if self.source and self.source.has_colour and not self.gives_radius:
            return [
                "The source's colour is not used for theta_star, as an angle is given or rho is 0. "
                "Leave out theta_star and theta_e, for it to follow from the colour."
            ]
        return []

    def with_lens(self, shines: bool) -> "StarLight":
        """Return it with a lens that is no remnant, or else without the lens's light."""
        other, own = copy.copy(self), self.options
        other.lens = LensStars(own.relation, own.dust, remnants=False)
        if not shines:
            other.options = replace(own, lens=Magnitudes(), limits=Magnitudes(), blended=())
        return other

    def _fluxes(self, params: Values) -> np.ndarray:
        """Return the `flux_names` as (4, ..., bands), in units of magnitude 0."""
        if not self.bands:
            return np.empty((4, 0))
        values = [params.get(name, 0.0) for band in self.bands for name in flux_names(band)]
        table = np.stack(np.broadcast_arrays(*values), -1)
        table = table.reshape(*table.shape[:-1], -1, 4) * self._units[:, None]
        return np.moveaxis(table, -1, 0)

    def stars(self, params: Values) -> Stars:
        assert self.source is not None
        flux, error = self._fluxes(params)[:2]
        flux = np.maximum(flux, error)  # a source that a band hardly shows is at least so faint
        sigmas = np.nan_to_num(error / flux / PER_MAG, posinf=0.0, neginf=0.0)
        errors = (
            sigmas[..., None] ** 2 * np.eye(len(self.bands)) + params.get(SHARED_ERROR, 0.0) ** 2
        )
        return self.source.stars(-np.log(flux) / PER_MAG, errors)

    def seen(self, params: Values) -> tuple[Seen, Seen]:
        """Return the fluxes that the lens has, and those that it may not exceed."""
        own, columns = self.options, [self.bands.index(band) for band in self.options.blended]
        source, _, blend, error = self._fluxes(params)[..., columns]
        error = np.sqrt(
            error**2 + np.minimum(blend, 0) ** 2 + (_BLEND_FLOOR * (source + blend)) ** 2
        )
        fitted, out = Seen(own.blended, np.maximum(blend, 0), error), []
        for stated, has_blend in zip((own.lens, own.limits), (True, False), strict=True):
            flux = np.exp(-PER_MAG * stated.values)
            bands = [BANDS[k] for k in stated.rows.argmax(axis=1)]
            out.append(Seen(bands, flux, flux * PER_MAG * np.maximum(stated.sigmas, 0.01)))
            if has_blend == (own.blend == ALL_OF_THE_BLEND):
                out[-1] = _joined(out[-1], fitted)
        return out[0], out[1]

    @quiet
    def likelihood(self, params: Values) -> tuple[Array, np.ndarray]:
        """Return ln L of lenses with a scale, and residuals along a last axis with its curvature.

        If it `gives_radius`, ln L is a density in ln theta_star.
        """
        total = 0.0 * np.asarray(params["mass"])
        residuals = [total[..., None][..., :0]]
        if self.source and (self.gives_radius or self.source.weighs_distance):
            radius = params["theta_star"] if self.gives_radius else None
            value, pull = self.source.likelihood(self.stars(params), params["d_source"], radius)
            total, residuals = total + value, [pull[..., None]]
        if self.lens_bands:
            value, pulls = self.lens.likelihood(params, *self.seen(params))
            total, residuals = total + value, [*residuals, pulls]
        return log_zero_if_nan(total), np.concatenate(residuals, axis=-1)

    @quiet
    def radius(self, params: Values) -> tuple[Array, Array]:
        """Return the mean and the scatter of ln theta_star by the source's magnitudes alone."""
        assert self.source is not None
        return self.source.radius(self.stars(params), self._distance(params))

    def _distance(self, params: Values) -> Array:
        usual = self.options.dust and self.options.dust.distance
        return params.get("d_source", usual or _USUAL_DISTANCE)

    @quiet
    def colour(self, params: Values) -> tuple[str, float] | None:
        """Return one source's class and dereddened V-I; None if it has no usable colour."""
        if not (self.source and self.source.has_colour):
            return None
        stars = self.stars(params)
        return self.source.colour(stars, self._distance(params)) if stars.misfit < NO_STAR else None

    def colour_warnings(self, params: Values) -> list[str]:
        """Warn if one source's colour is outside the range of its relation, or is no star's."""
        if not (self.source and self.source.has_colour):
            return []
        advice = "Check the source's magnitudes, their zero points and system, and the extinction."
        if (found := self.colour(params)) is None:
            return [
                "The source's dereddened colours are outside the range of any star's, so no "
                f"theta_star from them can be trusted. {advice}"
            ]
        (kind, colour), (low, high) = found, relations.RANGES[found[0]]
        if low <= colour <= high:
            return []
        return [
            f"The source's dereddened colour is that of V-I = {colour:.2f}, which is outside the "
            f"range of the relation for {kind}s, {low:g} to {high:g}. A theta_star from it is an "
            f"extrapolation, and is less certain than its error says. {advice}"
        ]

    @quiet
    def columns(self, params: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw the magnitudes, in the user's system, and the colours of flat arrays of samples."""
        count = max(map(np.size, params.values()))
        parts = [
            self._columns({name: x[rows] for name, x in params.items() if np.ndim(x)}, rng)
            for rows in np.array_split(np.arange(count), count // _ROWS + 1)
        ]
        return {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}

    @quiet
    def lens_magnitudes(
        self, samples: Values, bands: list[str], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draw the lens's magnitudes in any bands, given those that flat samples have already."""
        offsets = dict(zip(BANDS, self.options.offsets, strict=True))
        known = [band for band in BANDS if f"lens_{band}" in samples]
        stored = np.array([samples[f"lens_{x}"] - offsets[x] for x in known]).T
        flux, every = np.exp(-PER_MAG * np.nan_to_num(stored, nan=_DARK)), sorted({*bands, *known})
        lens = LensStars(self.options.relation, self.options.dust, "dark_host" in samples)
        nothing = Seen([], np.empty(0), np.empty(0))
        found = lens.draw(samples, every, Seen(known, flux, flux / 100), nothing, rng)[0]
        return {x: samples.get(f"lens_{x}", found[:, every.index(x)] + offsets[x]) for x in bands}

    def _columns(self, params: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        own, count, out = self.options, len(next(iter(params.values()))), {}
        source, source_error, blend, blend_error = self._fluxes(params)
        drawn: dict[str, Array] = {
            "source": rng.normal(source, source_error),
            "blend": rng.normal(blend, blend_error),
        }
        for star, bands in (("source", self.bands), ("blend", own.with_blend)):
            for band in bands:
                flux = drawn[star][:, self.bands.index(band)]
                out[f"{star}_{band}"] = -np.log(np.where(flux > 0, flux, np.nan)) / PER_MAG
        out |= _stated_magnitudes(own.source, out, count, rng)
        if "mass" in params and own.dust:
            bands = [x for x in BANDS if x in (*self.bands, *self.lens_bands)] or ["I"]
            found, is_dark = self.lens.draw(params, bands, *self.seen(params), rng)
            out |= {f"lens_{band}": x for band, x in zip(bands, found.T, strict=True)}
        out = {name: x + own.offsets[BANDS.index(name.split("_")[1])] for name, x in out.items()}
        for blue, red in itertools.pairwise(x for x in BANDS if f"source_{x}" in out):
            out[f"colour_{blue}_{red}"] = out[f"source_{blue}"] - out[f"source_{red}"]
        if self.source:
            radius = params.get("theta_star") if self.gives_radius else None
            distance = self._distance(params) * np.ones(count)
            out["colour0_V_I"], radius = self.source.draw(self.stars(params), distance, radius, rng)
            if self.gives_radius and "theta_star" not in params:
                out["theta_star"] = radius
                if "rho" in params and "t_e" in params:
                    out["theta_e"] = einstein_angle({**params, **out})
                    out["mu_rel"] = DAYS_PER_YEAR * out["theta_e"] / params["t_e"]
        if "mass" in params and own.dust and self.lens.remnants:
            out["dark_host"] = is_dark.astype(float)
        return out


def _joined(first: Seen, second: Seen) -> Seen:
    if not (first.bands and second.bands):
        return first if first.bands else second
    shape = (*second.flux.shape[:-1], len(first.bands))
    pairs = zip(first[1:], second[1:], strict=True)
    flux, error = (np.concatenate([np.broadcast_to(a, shape), b], axis=-1) for a, b in pairs)
    return Seen([*first.bands, *second.bands], flux, error)


def _stated_magnitudes(
    stated: Magnitudes, fitted: dict[str, np.ndarray], count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draw the source's magnitudes in the bands that only the stated ones and colours give."""
    known = {band: fitted[name] for band in BANDS if (name := f"source_{band}") in fitted}
    out, values = {}, rng.normal(stated.values, stated.sigmas, (count, len(stated.rows))).T
    for row, value in [*zip(stated.rows, values, strict=True)] * len(stated.rows):
        bands = [BANDS[k] for k in np.flatnonzero(row)]
        if len(new := [band for band in bands if band not in known]) == 1:
            rest = sum(row @ row_of(band) * known[band] for band in bands if band in known)
            known[new[0]] = out[f"source_{new[0]}"] = (value - rest) / row[indices(new)[0]]
    return out
