"""Feed the readers damaged files. Each must give a result or an InputError, within a second.

python -m validation.fuzz [READER ...] [--minutes 10] [--seed 0]

The minutes are of CPU time, for each reader. A file that fails is kept, and its name printed.
"""

import argparse
import os
import random
import re
import resource
import shutil
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy import stats

import mlorbit
from mlorbit.api.population import _read
from mlorbit.config.batch_jobs import jobs_of_table
from mlorbit.config.data_kinds import read_orbit_data
from mlorbit.curve.ephemeris import read_ephemeris
from mlorbit.data.readers.centroids import read_centroids
from mlorbit.data.readers.photometry import read_photometry
from mlorbit.lens.rtmodel import draw_best_fit
from mlorbit.population.efficiency import read_efficiency
from mlorbit.prior.light.band_tables import read_field_stars, read_relation
from mlorbit.prior.light.bands import BANDS
from validation.population import events

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures"
_PIECES = [
    *(bytes([c]) for c in b"\0\t\n\r ,;|#\"'\\[]{}()-+.=:&*!<>\xff"),
    *b"nan inf -inf 1e999 1e-320 0 -1 99.999 null true [] {} 2450000 MJD flux $$SOE".split(),
    *("\u2212".encode(), "\xa0".encode(), "\u0663".encode(), b"9" * 400, b" " * 3000, b"[" * 300),
]
_HEADER = "Center body name: Sun (10)\nOutput units : AU-D\nReference frame : ICRF\n"
_VECTOR = "245960{0}.5 = A.D. 2022-Jan-2{0} 00:00:00.0000 TDB\n X = 1.0E+00 Y =-{0}.0E-01 Z = 0.1\n"
_OBSERVER = " 2022-Jan-2{0} 00:00 *m 06 0{0} 00.00 -00 30 00.0 2.0 1.0\n"


def _photometry(path: Path, rng: random.Random) -> None:
    options = [{}, {}, {"format": "ogle"}, {"error_floor": 0.01}, {"use": "flux"}]
    options += [{"time_system": "geocentric", "coords": (268.0, -29.0)}]
    for data in read_photometry(path, **rng.choice(options)):
        assert np.isfinite([data.times, data.flux, data.error]).all() and (data.error > 0).all()


def _ephemeris(path: Path, rng: random.Random) -> None:
    found = read_ephemeris(path, *rng.choice([(), (), ("sun", "ecliptic")]))
    assert np.isfinite(found.track).all() and (np.diff(found.dates) > 0).all()


def _later(path: Path, rng: random.Random) -> None:
    entries: dict[str, list] = {"velocities": [], "astrometry": []}
    kind, keys = rng.choice([("velocities", {}), ("astrometry", {"of": "secondary"})])
    entries[kind].append(keys | {"file": path})
    for data in read_orbit_data(entries, None):
        assert np.isfinite([data.times, *data.values, *data.errors]).all() and data.errors.min() > 0


def _centroids(path: Path, rng: random.Random) -> None:
    options = rng.choice([{}, {}, {"unit": "mas"}, {"jitter": True}])
    for data in read_centroids(path, coords=(268.0, -29.0), **options):
        assert np.isfinite([data.measured.times, data.measured.values]).all()
        assert np.isfinite(data.measured.errors).all() and data.measured.errors.min() > 0


def _event_list(path: Path, _: random.Random) -> None:
    for job in jobs_of_table("template", path, Path("out").absolute()):
        assert Path(job.folder).parent == Path("out").absolute()


def _efficiency(path: Path, rng: random.Random) -> None:
    chances = read_efficiency(path, rng.choice(["e", "e", "a", "period"]))(np.linspace(0, 2, 9))
    assert np.isfinite(chances).all()


def _magnitudes(path: Path, rng: random.Random) -> None:
    if rng.random() < 0.3:
        read_field_stars(path, ("V", "I"))
    else:
        assert np.isfinite(read_relation(path, np.zeros(len(BANDS)), ["I"], []).table).all()


def _population(path: Path, rng: random.Random) -> None:
    _read(path, 1, rng.choice(["e", "a", "period"]), True)


def _results(path: Path, _: random.Random) -> None:
    chain = np.load("mm_log_models.npy")[:1, :2]
    mlorbit.reweight(chain, "mulensmodel", results=path, theta_e=1.0, d_source=8.0)


def _chain(path: Path, rng: random.Random) -> None:
    mlorbit.reweight(path, rng.choice(["s11", "rtmodel", "pylima", "vbbl"]))


READERS: dict[str, tuple[str, Callable[[Path, random.Random], object]]] = {
    "photometry": (
        r"(?!eph|greek|kepler|rv_|pos_|mulan).*\.(csv|dat|tsv|tbl|pysis)|(mrt|atlas).txt|table.*",
        _photometry,
    ),
    "ephemeris": (r"eph_.*\.(dat|txt)|mulan_sat.dat", _ephemeris),
    "later": (r"later_.*|(rv|pos)_.*\.(rv|rdb|csv)", _later),
    "centroids": (r"centroids_.*", _centroids),
    "config": (r".*\.toml", lambda path, _: mlorbit.Posterior(path)),
    "events": (r"events_.*", _event_list),
    "efficiency": (r"efficiency_.*", _efficiency),
    "magnitudes": (r"magnitudes_.*", _magnitudes),
    "population": (r"population_.*", _population),
    "results": (r".*\.yaml", _results),
    "rtmodel": (r"[LT].*\.txt", lambda path, _: draw_best_fit(path, 3, np.random.default_rng(0))),
    "chain": (r"(greek|kepler).*|.*\.npz", _chain),
}


def _more_samples() -> None:
    for format in ("ascii.ecsv", "ascii.ipac", "ascii.mrt", "fits", "votable", "parquet"):
        Table.read("mixed.csv")[25:35].write(f"table.{format}", format=format)
    for name, form in (("vector", _VECTOR), ("observer", _OBSERVER)):
        rows = "".join(form.format(k) for k in range(5))
        Path(f"eph_{name}.txt").write_text(f"{_HEADER * (name == 'vector')}$$SOE\n{rows}$$EOE\n")
    for name, header, row in (
        ("rv", "# BJD-2450000 RV[m/s] e_RV site", "{0}001.5 -3{0}.2 1.{0} A"),
        ("plain", "# km/s", "245{0}001.5 -3{0}.2 1.{0}"),
        ("sky", "year sep[arcsec] sep_err pa pa_err corr", "203{0}.5 0.0{0} 0.001 35{0} 1.5 0.2"),
    ):
        Path(f"later_{name}").write_text("\n".join([header, *map(row.format, range(5, 9)), ""]))
    scan = "obs_time_tcb,obs_time_bary_corr,centroid_pos_al,centroid_pos_error_al,scan_pos_angle,"
    scan += "parallax_factor_al,used_by_agis_al,agis_source_excess_noise"
    for name, header, row in (
        ("offsets", "HJD north north_err east east_err corr", "90{0}.5 1.{0} 0.5 -2.{0} 0.4 0.1"),
        ("places", "MJD,ra,ra_err,dec,dec_err", "590{0},268.00000{0},0.5,-29.00000{0},0.4"),
        ("rtmodel", "# Mag err HJD Dec errDec RA errRA", "19 0.1 90{0}.5 1.{0} 0.5 -2.{0} 0.4"),
        ("gaia", scan, '2.{0}e17,1e9,"(1.{0}, 1.5)","(0.2, 0.3)",{0}.5,0.5,"(true, false)",0.1'),
    ):
        rows = [header, *map(row.format, range(10, 30)), ""]
        Path(f"centroids_{name}").write_text("\n".join(rows))
    Path("template").write_text("[[data]]\n")
    Path("events_comma").write_text('name,coords,files\n#1,"18:00:00 -29:00:00",mixed.*v\nb,,a;b\n')
    Path("events_units").write_text(
        "Event;RA;Dec;t_ref;File\n;h;deg;d;\na;18,1;-29,5;8660;mixed.csv"
    )
    Path("efficiency_days").write_text("Period [days];Efficiency\n10;1\n100,5;0,5\n900;0\n")
    for file in Path("efficiency").iterdir():
        shutil.copy(file, f"efficiency_{file.name}")
    rng = np.random.default_rng(0)
    events(stats.beta(2, 3), 1, 12, rng)[0].write("population_reweighted.ecsv")
    rows = (FIXTURES / "format_1" / "event_fit" / "samples.ecsv").read_text().splitlines(True)
    Path("population_fit").write_text("".join(rows[:-70]))
    for case in ("fink_prefix", "gulls_lc", "many_objects", "total_mag_sign", "duplicate_rows"):
        for file in (x for x in Path(case).iterdir() if x.suffix != ".toml"):
            shutil.copy(file, f"{case}.csv")
    for case in ("two_epochs", "mulens_source_start", "xallarap_degrees", "rtmodel_epoch"):
        text = Path(case, "event.toml").read_text()
        Path(f"{case}.toml").write_text(re.sub("""file = (['"])""", rf"file = \1{case}/", text))
    keys = 'mask_lines = [[3, 4]]\nmask_dates = [[9620, 9630]]\nselect = { Tel = "SiteA" }\n'
    text = Path("mixed.toml").read_text().replace("[start]", keys + 'split_by = ["Tel"]\n[start]')
    keys = 'blend_bounds = [0, inf]\n[[velocities]]\nfile = "later_rv"\njitter = "uniform(0, 1)"\n'
    keys += "[errors]\nclip = 5\n[scale]\ngalaxy = true\n[galaxy]\nsource_distance = [8, 1]\n"
    whole = Path("mixed.toml").read_text().replace("[[data]]", 'coords = "268 -29"\n[[data]]')
    whole = whole.replace("[start]", keys + "[start]").replace('prior = "flat"', "")
    Path("galaxy.toml").write_text(whole)
    Path("masks.toml").write_text(text + '[priors]\nt0 = "normal(2459700, 5)"\n')


def mutate(content: bytes, others: list[bytes], rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        pattern = rng.choice([rb"(?s).", rb"[\w.+-]+", rb"[\w.+-]+", rb".*\n"])
        if not (spans := [found.span() for found in re.finditer(pattern, content)]):
            break
        start, end = rng.choice(spans)
        part, borrowed = content[start:end], re.findall(pattern, rng.choice(others)) or [b""]
        piece = rng.choice(_PIECES)
        new = rng.choice([b"", piece, piece + part, part + piece, part * 2, rng.choice(borrowed)])
        content = content[:start] + new + (content[end:] if rng.random() > 0.03 else b"")
    return content


def fuzz(reader: str, seconds: float, seed: int) -> tuple[int, dict[str, Path]]:
    """How many files were tried, and one that failed for each kind of failure."""
    (pattern, read), rng = READERS[reader], random.Random(seed)
    files = sorted(path for path in Path().iterdir() if re.fullmatch(pattern, path.name))
    samples = [path.read_bytes() for path in files]
    failures: dict[str, Path] = {}
    count, end = 0, time.process_time() + seconds
    while (started := time.process_time()) < end:
        path, fault, count = Path(f"case-{reader}-{len(failures)}"), "", count + 1
        path.write_bytes(mutate(rng.choice(samples), samples, rng))
        try:
            read(path, rng)
        except mlorbit.InputError as error:
            fault = "several lines" if "\n" in str(error) else ""
        except Exception as error:
            ours = [x for x in traceback.extract_tb(error.__traceback__) if "mlorbit" in x.filename]
            fault = (
                f"{type(error).__name__} in {ours[-1].name}, line {ours[-1].lineno}"
                if ours
                else repr(error)
            )
        if count > 200 and time.process_time() - started > 1:  # the first ones load libraries
            fault = "slow"
        if fault:
            failures.setdefault(fault, path.absolute())
    return count, failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readers", nargs="*", default=list(READERS))
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", category=RuntimeWarning, module="mlorbit")
    resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))  # a runaway reader then fails alone
    os.chdir(tempfile.mkdtemp())
    for name in ("inputs", "surveys"):
        shutil.copytree(FIXTURES / name, Path(), dirs_exist_ok=True)
    _more_samples()
    for reader in args.readers:
        count, failures = fuzz(reader, 60 * args.minutes, args.seed)
        print(f"{reader}: {count} files, {len(failures)} kinds of failure", flush=True)
        for fault, path in failures.items():
            print(f"  {fault}: {path}", flush=True)


if __name__ == "__main__":
    main()
