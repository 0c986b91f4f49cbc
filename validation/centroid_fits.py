"""Centroids: the curve, two published samples, the ranges' coverage, the cost, and Gaia16aye.

python -m validation.centroid_fits DATA STUDY [--events N] [--first 0] [--cores N]

curve:       `LightCurve.centroid` against VBMicrolensing on random lenses, and its cost.
gaia:        ESA's sample star, which is not lensed.
rtmodel:     RTModel's simulated single lens.
calibration: binaries from `centroid_events` at every 60th of Roman's dates.
roman:       the time and memory of a fit of challenge128, with simulated centroids and without.
gaia16aye:   that event with and without simulated centroids at Gaia's own dates.
"""

import argparse
import functools
import multiprocessing
import resource
import tempfile
import time
import timeit
import tomllib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import VBMicrolensing
from scipy import stats

import mlorbit
from mlorbit.curve.view import View
from mlorbit.data.likelihoods.centroid_model import tracks
from validation import centroid_events as events
from validation import centroids as reference

ESA = {"origin_e": -0.0015, "origin_n": -0.0039, "parallax": 3.0724}
ESA |= {"mu_source_e": -9.8937, "mu_source_n": 6.0135}
J2017_5 = 7936.875
_COVERED = ("theta_e", "mass", "period", "mu_source_n", "mu_source_e")
_DR4_ENDS = 8868.0
_THINNED, _ERRORS = 60, (0.005, 0.15)  # Roman's 1 mas, in the mean of so many epochs


def _shown(samples: Any, names: Any) -> str:
    ranges = {name: np.quantile(samples[name], [0.16, 0.5, 0.84]) for name in names}
    return "; ".join(f"{k} {m:.5g} +{h - m:.2g} -{m - lo:.2g}" for k, (lo, m, h) in ranges.items())


def random_lens(seed: int) -> tuple[dict[str, float], float]:
    """Return a lens that often crosses caustics, and a limb darkening."""
    rng = np.random.default_rng([seed, 32])
    lens = {"s0": np.exp(rng.normal(0, 0.35)), "q": 10 ** rng.uniform(-4, 0.5), "t_e": 30.0}
    lens |= {"u0": rng.normal(0, (0.006, 0.06, 0.4)[seed % 3]), "alpha0": rng.uniform(0, 2 * np.pi)}
    lens |= {"rho": 10 ** rng.uniform(-3.5, -1.3), "t0": 8000.0, "pi_e_n": 0.1, "pi_e_e": 0.2}
    return lens | {"gamma_par": 0.5, "gamma_perp": 0.0}, 0.6 * (seed % 2)


def miss_of_engine(curve: Any, lens: dict[str, float], darkening: float, count: int) -> float:
    """Return the largest gap from VBMicrolensing, at the steepest epochs and at even ones."""
    found, (y1, y2, s) = curve.centroid(lens), curve.trajectory(lens)
    steepest = np.argsort(-np.abs(np.diff(found.magnification)))[: 40 * count : 40]
    engine, misses = VBMicrolensing.VBMicrolensing(), []
    engine.astrometry, engine.a1, engine.minannuli, engine.RelTol = True, darkening, 3, 0.0
    turn = np.exp(1j * (np.arctan2(lens["pi_e_e"], lens["pi_e_n"]) - lens["alpha0"]))
    for k in (*steepest, *range(0, len(s), len(s) // count)):
        function = engine.BinaryMagDark if darkening else engine.BinaryMag
        function(s[k], lens["q"], y1[k], y2[k], lens["rho"], 3e-5 * found.magnification[k])
        shift = complex(engine.astrox1 - y1[k], engine.astrox2 - y2[k]) * turn
        misses.append(abs(shift - complex(found.north[k], found.east[k])))
    return max(misses)


def curve(args: argparse.Namespace) -> None:
    dates = {"dense": np.linspace(7970, 8030, 20_000), "sparse": np.linspace(7900, 8100, 600)}
    dates["Roman"] = (own := events.roman(args.data)[:, 0]) - own[len(own) // 4] + 8000
    misses, ratios = [], {name: [] for name in dates}
    for seed in range(args.first, args.first + args.events):
        lens, darkening = random_lens(seed)
        for name, times in dates.items():
            own = mlorbit.LightCurve(times, events.COORDS, 8000.0, limb_darkening=darkening)
            calls = [functools.partial(x, lens) for x in (own.magnification, own.centroid)]
            seconds = [
                [timeit.timeit(x, number=1, timer=time.process_time) for x in calls]
                for _ in range(7)
            ]
            ratios[name].append(np.divide(*np.min(seconds, axis=0)[::-1]))
            misses += [miss_of_engine(own, lens, darkening, 10)] if name == "dense" else []
    print(f"Largest gap in theta_E: median {np.median(misses):.1e}, worst {max(misses):.1e}")
    for name, x in ratios.items():
        print(f"{name}: {np.median(x):.2f} times the curve alone, and {max(x):.2f} at worst")


def gaia_config(file: Path, folder: Path) -> dict[str, Any]:
    """Hold a lens so small and so far away that it does nothing. The star's place is unknown."""
    times = np.linspace(7000, 9000, 30)
    table = np.column_stack([times, 1 + 0 * times, 0.01 + 0 * times])
    np.savetxt(folder / "flat.dat", table, header="HJD flux flux_err")
    lens = {"s0": 1.0, "q": 1.0, "u0": 200.0, "alpha0": 0.0, "rho": 0.0, "t_e": 1e4, "t0": J2017_5}
    return {
        "event": {"coords": events.COORDS, "t_ref": J2017_5},
        "data": [{"file": str(folder / "flat.dat")}],
        "centroids": [{"file": str(file), "blend": "lens", "blend_ratio": 0.0}],
        "model": {"motion": "static"},
        "fixed": lens | {"pi_e_n": 0.1, "pi_e_e": 0.1},
        "scale": {"theta_e": 0.001, "d_source": stats.uniform(0.1, 1)},
        "output": {"folder": str(folder / "fit")},
    }


def gaia(args: argparse.Namespace, folder: Path) -> None:
    config = gaia_config(args.data / "gaia_dr4_format" / "epoch_astrometry.ecsv", folder)
    samples = mlorbit.run_fit(config, cores=0, progress=False).samples
    samples["parallax"] = 1 / samples["d_source"]
    for name, value in ESA.items():
        x = samples[name]
        print(f"{name}: {x.mean():.4f} +- {x.std():.4f}, {(x.mean() - value) / x.std():+.2f} sigma")


def rtmodel_config(data: Path, folder: Path) -> dict[str, Any]:
    files = [str(data / "rtmodel_astro" / f"{name}.dat.gz") for name in ("Ground", "Roman")]
    return {
        "event": {"coords": events.COORDS, "t_ref": 11510.86},
        "data": [{"file": file, "name": x} for file, x in zip(files, "ab", strict=True)],
        "centroids": [{"file": files[1], "data": "b", "blend": "lens", "flux_ratio": 0}],
        "model": {"motion": "static"},
        "start": {"u0": 0.1, "t_e": 37.0, "t0": 11510.86, "pi_e_n": 0.07, "pi_e_e": -0.02},
        "fixed": {"s0": 0.001, "q": 1e-6, "alpha0": 0.0, "rho": 0.0},
        "scale": {"d_source": [8.0, 2.0]},
        "output": {"folder": str(folder / "fit")},
    }


def rtmodel(args: argparse.Namespace, folder: Path) -> None:
    fit = mlorbit.run_fit(rtmodel_config(args.data, folder), cores=0, progress=False)
    samples = fit.samples | {"parallax": 1 / fit.samples["d_source"]}
    print(_shown(samples, ("theta_e", "mu_source_n", "mu_source_e", "parallax", "pi_e_n", "t_e")))


def simulated(data: Path, seed: int, folder: Path) -> tuple[dict[str, Any], events.Event]:
    rng, table = np.random.default_rng([seed, 32]), events.roman(data)
    np.savetxt(folder / "roman.eph", table[::20] + [2450000, 0, 0, 0], "%.8f")
    times, offsets = table[20:-20:_THINNED, 0], reference.on_sky(table[20:-20:_THINNED, 1:])
    event = events.draw(
        float(rng.choice(times[len(times) // 8 : -len(times) // 8])), seed % 2 > 0, rng
    )
    config = events.write(folder, event, times, events.observe(event, times, offsets), _ERRORS, rng)
    config["data"][0] |= {
        "satellite": str(folder / "roman.eph"),
        "satellite_origin": "earth",
        "satellite_frame": "equatorial",
    }
    config |= {"priors": events.PRIORS, "orbit_prior": events.ORBITS}
    config["start"]["theta_e"] = event.truth["theta_e"]
    return config, event


def one_event(data: Path, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        config, event = simulated(data, seed, Path(folder))
        config["model"]["rivals"] = False
        config["sampler"] = {"min_ess": 200, "max_rhat": 1.1, "max_steps": 300}
        started, fit = time.process_time(), mlorbit.run_fit(config, cores=0, progress=False)
    ranks = {k: round(float(np.mean(fit.samples[k] < event.truth[k])), 3) for k in _COVERED}
    widths = {k: round(float(np.std(np.log(fit.samples[k]))), 3) for k in _COVERED[:3]}
    row = {"seed": seed, "luminous": event.lens_share > 0, "ranks": ranks, "widths": widths}
    row["warned of axes"] = any("would fit better by" in text for text in fit.warnings)
    return row | {"converged": fit.converged, "seconds": round(time.process_time() - started)}


def summarise(rows: list[dict[str, Any]]) -> None:
    groups = {"all": rows, "luminous": [x for x in rows if x["luminous"]]}
    for title, own in (groups | {"dark": [x for x in rows if not x["luminous"]]}).items():
        print(f"{title}: {len(own)} events, of which {sum(x['converged'] for x in own)} converged")
        for name in _COVERED if own else ():
            gaps = np.abs([x["ranks"][name] - 0.5 for x in own])
            held = np.mean(gaps < 0.342), np.mean(gaps < 0.475)
            print(f"  {name}: 68% ranges hold {held[0]:.0%}, 95% {held[1]:.0%}")
    widths = {k: float(np.median([x["widths"][k] for x in rows])) for k in _COVERED[:3]}
    print(f"Median errors: {widths}; {sum(x['warned of axes'] for x in rows)} warn of their axes")


def calibration(args: argparse.Namespace) -> None:
    rows, seeds = [], range(args.first, args.first + args.events)
    with multiprocessing.Pool(args.cores) as pool:
        for row in pool.imap_unordered(functools.partial(one_event, args.data), seeds):
            rows.append(row)
            print(row, flush=True)
    summarise(rows)


def _config_of(file: Path, folder: Path) -> dict[str, Any]:
    config = tomllib.loads(file.read_text()) | {"output": {"folder": str(folder)}}
    for table, key in (
        (x, key) for x in config["data"] for key in ("file", "satellite") if key in x
    ):
        table[key] = str(file.parent / table[key])
    return config


def _track_of(fit: Any, index: int, times: np.ndarray, shares: dict[str, float]) -> tuple[Any, ...]:
    """Return a typical sample's centroid in one data set, its observer's place, and that sample."""
    problem, data = fit.problem, fit.problem.photometry.datasets[index]
    samples = {name: x.ravel() for name, x in fit.samples.items()}
    gaps = sum(
        (stats.rankdata(samples[x]) - samples[x].size / 2) ** 2 for x in ("period", "e", "mass")
    )
    truth = {name: float(x[gaps.argmin()]) for name, x in samples.items()}
    lens = problem.model.curve_parameters(truth)
    fluxes = problem.photometry.fit_fluxes(lens)
    values = {"mu_source_n": -5.0, "mu_source_e": -3.0, "lens_share": 1.0, **shares}
    values["blend_share"] = fluxes.blend[index] / (fluxes.source + fluxes.blend)[index]
    view = View(
        times, [0.5], data.satellite, problem.coords, problem.model.t_ref, 1e-3, "vbbl", False
    )
    return sum(tracks(view, lens, lens.everything() | values, "")), view.observer_places(), truth


def _timed(config: dict[str, Any]) -> tuple[Any, float]:
    started, fit = time.process_time(), mlorbit.run_fit(config, cores=0, progress=False)
    return fit, time.process_time() - started


def roman(args: argparse.Namespace, folder: Path) -> None:
    config = _config_of(args.data / "challenge128" / "event.toml", folder / "plain")
    plain, before = _timed(config)
    index = int(np.argmax([len(x.times) for x in plain.problem.photometry.datasets]))
    times = np.unique(plain.problem.photometry.datasets[index].times)
    places = _track_of(plain, index, times, {"lens_share": 0.3})[0]
    noise = np.random.default_rng(0).standard_normal((2, len(times)))
    table = [times, places.real + noise[0], 1 + 0 * times, places.imag + noise[1], 1 + 0 * times]
    np.savetxt(folder / "places.dat", np.transpose(table), "%.6f")
    name = plain.problem.photometry.datasets[index].name
    config["centroids"] = [{"file": str(folder / "places.dat"), "data": name}]
    fit, after = _timed(config | {"output": {"folder": str(folder / "with")}})
    for own, seconds in ((plain, before), (fit, after)):
        print(f"{seconds:.0f} s, {own.steps} steps: {_shown(own.samples, _COVERED[:3])}")
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(times)} centroids take {after / before:.2f} times as long, in {memory:.0f} MB")


def gaia16aye(args: argparse.Namespace, folder: Path) -> None:
    """The dates repeat after three years, and the scan angles are random. A transit has nine CCDs,
    each good to 0.25 mas."""
    config = _config_of(args.data / "gaia16aye" / "tidied.toml", folder / "plain")
    config["model"] = {"rivals": False}
    plain, rng = mlorbit.run_fit(config, cores=0, progress=False), np.random.default_rng(0)
    times = np.unique(plain.problem.photometry.datasets[-1].times)
    times = np.append(times, times[times < _DR4_ENDS - 3 * 365.25] + 3 * 365.25)
    places, observer, truth = _track_of(plain, -1, times, {"secondary_share": 0.15})
    angles = rng.uniform(0, 360, len(times))
    scan = np.exp(-1j * np.radians(angles))
    rows = [
        "obs_time_tcb,obs_time_bary_corr,centroid_pos_al,centroid_pos_error_al,scan_pos_angle,parallax_factor_al,used_by_agis_al,agis_source_excess_noise"
    ]
    for date, value, angle, factor in zip(
        times, (places * scan).real, angles, -(observer * scan).real, strict=True
    ):
        ccds = f'"{tuple(rng.normal(value, 0.25, 9).tolist())}"'
        rows.append(f"{(date - 5197.5) * 8.64e13 + 9e10:.0f},0,{ccds},0.25,{angle},{factor},true,0")
    (folder / "epochs.csv").write_text("\n".join(rows) + "\n")
    config["centroids"] = [{"file": str(folder / "epochs.csv"), "data": "Gaia", "blend": "lens"}]
    config["scale"].pop("theta_star")
    fit = mlorbit.run_fit(
        config | {"output": {"folder": str(folder / "with")}}, cores=0, progress=False
    )
    names = "theta_e", "mass", "d_lens", "d_source", "period", "e", "a"
    print(f"{len(times)} transits. Simulated:", {k: round(truth[k], 3) for k in names})
    print(f"Light curve and theta_star: {_shown(plain.samples, names)}")
    print(f"Light curve and centroids: {_shown(fit.samples, (*names, 'secondary_share'))}")
    if args.plots:
        mlorbit.write_report(fit)
        args.plots.write_bytes((fit.folder / "centroids.png").read_bytes())


def main() -> None:
    studies = {x.__name__: x for x in (curve, gaia, rtmodel, calibration, roman, gaia16aye)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--events", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--plots", type=Path, help="a PNG file for Gaia16aye's track")
    args = parser.parse_args()
    args.data = args.data.absolute()
    with tempfile.TemporaryDirectory() as folder:
        studies[args.study](
            *[args, Path(folder)][: 1 if args.study in ("curve", "calibration") else 2]
        )


if __name__ == "__main__":
    main()
