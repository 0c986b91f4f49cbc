"""The stars' light in pictures: a colour-magnitude diagram, and the lens's mass and distance."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlorbit.base.floating_point import quiet
from mlorbit.fit.result import FitResult
from mlorbit.lens.parameters import Values
from mlorbit.lens.units import KAPPA
from mlorbit.prior.light import relations
from mlorbit.prior.light.band_tables import read_field_stars
from mlorbit.prior.light.bands import PER_MAG, indices
from mlorbit.prior.light.lens import Seen
from mlorbit.prior.light.stars import StarLight
from mlorbit.report.labels import label
from mlorbit.report.style import COLOURS, styled
from mlorbit.report.summary import interval

_ROWS, _MOST_FIELD_STARS = 2000, 50_000
_FAINTEST = 30.0  # magnitudes; a lens beyond it is not drawn


def _flat(result: FitResult) -> dict[str, np.ndarray]:
    step = result.samples["chi2"].size // _ROWS + 1
    return {name: x.ravel()[::step] for name, x in result.samples.items()}


@quiet
def _pairs(stars: StarLight, samples: Values) -> dict[str, list[np.ndarray]]:
    """Return the samples of each star's two magnitudes, as far as there are any."""
    bands, offsets, dust = stars.diagram_bands, stars.options.offsets, stars.options.dust
    out = {
        star: [samples[f"{star}_{band}"] for band in bands]
        for star in ("source", "blend", "lens")
        if all(f"{star}_{band}" in samples for band in bands)
    }
    if "lens" not in out and dust and "mass" in samples:
        found = stars.lens_magnitudes(samples, [*bands], np.random.default_rng(0))
        out["lens"] = [found[band] for band in bands]
    known = [k for k, band in enumerate(bands) if f"source_{band}" in samples]
    if "source" not in out and dust and known and "colour0_V_I" in samples:
        own = relations.surface_brightness(relations.GIANT, samples["colour0_V_I"])
        own = (own + dust.mean + offsets)[:, indices(bands)]
        seen = samples[f"source_{bands[known[0]]}"]
        out["source, with its likely colour"] = [*(own + (seen - own[:, known[0]])[:, None]).T]
    return out


@styled
def colour_magnitude(result: FitResult) -> Figure | None:
    """Draw the source, the blend, the lens and the red clump, over any stars of the field."""
    assert result.problem.light is not None
    stars, samples = result.problem.light.stars, _flat(result)
    own, (blue, red) = stars.options, stars.diagram_bands
    if not (pairs := _pairs(stars, samples)):
        return None
    figure = Figure(figsize=(4.8, 5.6), layout="constrained")
    axes = figure.subplots()
    if own.field_stars:
        first, second = (
            x[:_MOST_FIELD_STARS] for x in read_field_stars(own.field_stars, (blue, red))
        )
        axes.plot(first - second, second, ".", ms=1.5, color="0.7", mew=0, rasterized=True)
    if own.dust:
        first, second = (own.dust.clump() + own.offsets)[indices((blue, red))]
        name = "red clump" if own.dust.distance else "red clump, behind this dust"
        axes.plot(first - second, second, "o", ms=11, mfc="none", color=COLOURS[1], label=name)
    styles = {"source": (COLOURS[0], "o"), "blend": (COLOURS[2], "s"), "lens": (COLOURS[3], "D")}
    for name, (first, second) in pairs.items():
        x, y = interval(first - second), interval(second)
        if y.median < _FAINTEST and np.isfinite(x.median):
            dy, dx = ([[z.median - z.low], [min(z.high, _FAINTEST) - z.median]] for z in (y, x))
            colour, marker = styles[name.partition(",")[0]]
            axes.errorbar(x.median, y.median, dy, dx, fmt=marker, color=colour, ms=5, label=name)
    if "blend" not in pairs and f"blend_{red}" in samples:
        faintest = interval(samples[f"blend_{red}"])
        if faintest.median < _FAINTEST:
            band: dict[str, Any] = {"color": COLOURS[2], "alpha": 0.25, "lw": 0}
            axes.axhspan(faintest.low, faintest.high, label="blend, of unknown colour", **band)
    axes.margins(0.15)
    axes.set(xlabel=f"{blue} $-$ {red}", ylabel=red)
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, fontsize=8)
    return figure


@quiet
def _light_bands(
    axes: Any, stars: StarLight, seen: tuple[Seen, Seen], grid: dict[str, np.ndarray]
) -> None:
    """Shade where the lens is as bright as was measured, and where it would outshine a limit."""
    x, y = grid["d_lens"], grid["mass"]
    for kind, own in zip(("equal", "limit"), seen, strict=True):
        for k, band in enumerate(own.bands):
            flux, scatter = (z[..., 0, 0] for z in stars.lens.fluxes(grid, [band]))
            bright = own.flux[k] + own.error[k] * (kind == "limit")
            excess = np.log(flux / bright) / np.hypot(
                scatter, own.error[k] / bright * (kind == "equal")
            )
            levels = [-1, 1] if kind == "equal" else [0, np.inf]
            colour = COLOURS[3 + k % 3] if kind == "equal" else "0.5"
            axes.contourf(x, y, np.nan_to_num(excess, nan=-99), levels, colors=[colour], alpha=0.3)
            magnitude = -np.log(bright) / PER_MAG + stars.options.offsets[indices([band])[0]]
            text = "lens of" if kind == "equal" else "brighter than the blend,"
            axes.fill(
                [], [], color=colour, alpha=0.3, lw=0, label=f"{text} {band} = {magnitude:.1f}"
            )


@styled
def mass_distance(result: FitResult) -> Figure:
    """Draw the posterior over the bands that theta_E, the parallax and the lens's light allow."""
    samples, problem = _flat(result), result.problem
    d_source, masses = float(np.median(samples["d_source"])), interval(samples["mass"])
    far = max(d_source, np.quantile(samples["d_lens"], 0.99))
    low, high = min(masses.low / 4, 0.05), max(masses.high * 3, 1.5)
    distances = np.linspace(0.004, 0.999, 200) * d_source
    parallax = 1 / distances - 1 / d_source
    figure = Figure(figsize=(5.6, 5.0), layout="constrained")
    axes = figure.subplots()
    theta_e = interval(samples["theta_e"])
    pi_e = interval(np.hypot(samples["pi_e_n"], samples["pi_e_e"]))
    by_angle = [x**2 / (KAPPA * parallax) for x in theta_e]
    by_parallax = [parallax / (KAPPA * x**2) for x in pi_e]
    for k, (name, ends) in enumerate({"theta": by_angle, "pi": by_parallax}.items()):
        style: dict[str, Any] = {"color": COLOURS[k], "alpha": 0.35, "lw": 0}
        axes.fill_between(distances, ends[0], ends[2], label=rf"$\{name}_\mathrm{{E}}$", **style)
    if (light := problem.light) and light.stars.lens_bands:
        best = problem.model.curve_parameters(result.best)
        seen = light.stars.seen(problem.photometry.flux_values(best, light.flux_sets))
        d_lens, mass = np.meshgrid(distances, np.geomspace(low, high, 150))
        grid: dict[str, Any] = {"d_lens": d_lens, "mass": mass, "d_source": d_source}
        grid |= {name: np.median(samples[name]) for name in ("q", "q3") if name in samples}
        _light_bands(axes, light.stars, seen, grid)
    axes.plot(samples["d_lens"], samples["mass"], "k.", ms=1.5, mew=0, alpha=0.6, label="posterior")
    axes.set(yscale="log", xlim=(0, 1.03 * far), ylim=(low, high))
    axes.set(xlabel=label("d_lens", True), ylabel=label("mass", True))
    axes.set_title(f"68% ranges, for a source at {d_source:.1f} kpc", fontsize=9)
    figure.legend(loc="outside upper center", ncols=3, fontsize=8, markerscale=4)
    return figure
