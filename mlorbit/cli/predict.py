"""`mlorbit predict`."""

import warnings
from argparse import Namespace

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.base.output import TABLE_SUFFIXES, check_outputs, provenance, write_table
from mlorbit.config.from_fit_folder import fit_settings
from mlorbit.lens.units import short_date
from mlorbit.prior.light.chains import light_table
from mlorbit.prior.light.options import read_options
from mlorbit.prior.light.stars import StarLight
from mlorbit.report import centroid_forecast, forecast, forecast_output, lens_forecast
from mlorbit.report.style import PLOT_SUFFIXES, save
from mlorbit.reweighting.chain import FitSettings
from mlorbit.reweighting.formats import read_chain
from mlorbit.reweighting.stored_orbits import Orbits, stored_orbits
from mlorbit.tables.dates import julian_date

_IN_A_RANGE, _MOST = 200, 5000
_NEEDS = "t0, u0, t_e and --coords"


def _date(text: str) -> float:
    try:
        value = julian_date(text) if text[4:5] == "-" else float(text)
    except ValueError:
        raise InputError(
            f"--dates: {text!r} is no Julian date, or date such as 2031-06-01"
        ) from None
    if 1990 < value < 2100:
        raise InputError(
            f"--dates: is {text} a year? Write {int(value)}-07-01, or a full Julian date"
        )
    return float(short_date(value, "--dates"))


def _dates(words: list[str]) -> np.ndarray:
    out = []
    for word in (x for given in words for x in given.split(",") if x):
        first, *rest = word.split("..")
        if not rest:
            out.append([_date(first)])
            continue
        start, end = _date(first), _date(rest[0])
        try:
            step = float("..".join(rest[1:])) if rest[1:] else (end - start) / (_IN_A_RANGE - 1)
        except ValueError:
            step = np.nan
        if not 0 < (end - start) / _MOST < step < np.inf:
            raise InputError(
                f"--dates: {word!r} must run forwards, in at most {_MOST} steps of DAYS"
            )
        out.append(np.arange(start, end + 1e-6 * step, step).tolist())
    if not 0 < sum(map(len, out)) <= _MOST:
        raise InputError(f"--dates must give from 1 to {_MOST} dates")
    return np.unique(np.concatenate(out))


def _stars(file: str | None, fit: FitSettings, orbits: Orbits) -> StarLight:
    """Return the light of a lens behind the dust that the file gives, or else that of the fit."""
    table, home = light_table(file or fit.light)
    keys = "system", "clump", "extinction", *["mass_luminosity"] * bool(file)
    table = {key: x for key, x in table.items() if key in keys}
    try:
        return StarLight(read_options(table, {}, orbits.coords, [], home.joinpath), None, True)
    except InputError as error:
        raise InputError(f"{file or 'the stored fit'}: [light]: {error}") from None


def run(args: Namespace) -> None:
    check_outputs(
        args.source, ((args.output, TABLE_SUFFIXES), (args.plot, PLOT_SUFFIXES)), args.overwrite
    )
    if not (0 < args.rv_error < np.inf and 0 < args.position_error < np.inf):
        raise InputError("--rv-error and --position-error must be positive")
    dates, chain = _dates(args.dates), read_chain(args.source)
    fit, widths = fit_settings(chain.record), lens_forecast.resolutions(args.telescope)
    orbits = stored_orbits(chain, fit, args.coords, args.t_ref)
    found = forecast.image_forecasts(orbits, dates)
    if not found[0].bands:
        raise InputError(f"{args.source} has no orbit, and its lens's passage needs {_NEEDS}")
    lens = lens_forecast.describe(orbits, _stars(args.light, fit, orbits), widths)
    plans = forecast.plans(found, dates, args.rv_error, args.position_error)
    advice, lines = None, lens_forecast.text(lens)
    if args.centroid or centroid_forecast.was_fitted(orbits):
        advice = centroid_forecast.add_centroid(found, orbits, dates)
        lines = centroid_forecast.text(advice, orbits, args.position_error) + lines
    if args.output:
        record = provenance(
            "prediction", source=str(args.source), plans=[x._asdict() for x in plans]
        )
        record["semi_amplitudes"] = [x.amplitudes for x in found]
        record["verdict"] = orbits.verdict
        record["lens"], record["centroid"] = lens, advice and advice._asdict()
        write_table(args.output, *forecast_output.table(found, dates), record)
    if args.plot:
        save(forecast_output.plot(found, dates, orbits.verdict), args.plot)
    print(forecast_output.text(found, dates, plans, orbits.verdict), *lines, sep="\n")
    for path in filter(None, (args.output, args.plot)):
        print(f"Wrote {path}")
    notes = list(orbits.notes)
    if found[0].node and "separation" not in found[0].bands:
        notes.append("Places on the sky need the parallax, which this table lacks.")
    elif "lens_north" not in found[0].bands:
        notes.append(f"The lens's offset from the source needs {_NEEDS}.")
    for note in notes:
        warnings.warn(note, MlorbitWarning, stacklevel=1)
