"""Files as surveys and spectrographs hand them out, each beside a control that is read plainly."""

import gzip
import re
from pathlib import Path

import numpy as np
import pyarrow
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from helpers import COORDS, EVENT, edit, run
from pyarrow import parquet

import mlorbit
from mlorbit import InputError, MlorbitWarning, Posterior
from mlorbit.curve.ephemeris import read_ephemeris
from mlorbit.data.readers.photometry import read_photometry
from mlorbit.data.readers.positions import read_positions
from mlorbit.data.readers.velocities import read_velocities

RV = "2458000.5 22.69 0.3\n2458040.5 20.55 0.3\n2458080.5 17.23 0.3\n"
SKY = "epoch raoff raoff_err decoff decoff_err\n2459000.5 2.0 0.1 1.0 0.1\n"


def orbit_chi2(name):
    posterior = Posterior(f"{name}.toml")
    params = posterior.model.with_epoch(posterior.model.params(posterior.start))
    data = posterior.problem.orbit_data
    return -2 * data.log_likelihood(params), [len(x.times) for x in data]


def notes(name):
    return " ".join(Posterior(f"{name}.toml").notes)


def write(folder, text):
    (folder / "file.dat").write_text(text)
    return folder / "file.dat"


@pytest.mark.parametrize(
    "name, counts",
    [
        *((f"rv_{x}", [6]) for x in ("right", "comment", "rdb", "rdb_bjd", "rvel")),
        *((f"pos_{x}", [4]) for x in ("right", "comment", "corr", "day")),
        ("rv_vizier", [4]),
        ("rv_instrument", [3, 3]),
        ("rv_instrument_advice", [3, 3]),
        ("pos_mixed", [1, 3]),
    ],
)
def test_velocities_and_positions_fit_the_orbit_that_made_them(surveys, name, counts):
    assert orbit_chi2(name) == (pytest.approx(0, abs=0.05), counts)


@pytest.mark.parametrize(
    "comment, factor",
    [
        ("Radial velocities from HARPS are in m/s", 1e-3),
        ("Column 2: RV [m s-1]", 1e-3),
        ("units: meters per second", 1e-3),
        ("RVs and their errors in m/s, positive receding", 1e-3),
        ("BJD [d]  RV [m/s]", 1e-3),
        ("the lens is an MS star", 1),
        ("exposures of 300 ms", 1),
        ("the RV precision is 3 m/s", 1),
        ("RV in km/s; the wind was 12 m/s", 1),
        ("observed by M. S. Smith, CMS pipeline", 1),
        ("wind speed in m/s was logged", 1),
    ],
)
def test_only_a_plain_statement_sets_a_velocitys_unit(tmp_path, comment, factor):
    (data,) = read_velocities(write(tmp_path, f"# {comment}\nbjd rv rv_err\n{RV}"))
    assert [data.values[0, 0], data.errors[0, 0]] == pytest.approx([22.69 * factor, 0.3 * factor])


@pytest.mark.parametrize(
    "comment, factor",
    [
        ("offsets in arcsec", 1e3),
        ("All positions are given in arcseconds.", 1e3),
        ("offsets in milliarcseconds", 1),
        ("seeing was 0.7 arcsec", 1),
        ("pixel scale 0.01 arcsec/pixel", 1),
        ("FWHM in arcsec", 1),
    ],
)
def test_only_a_plain_statement_sets_a_positions_unit(tmp_path, comment, factor):
    (data,) = read_positions(write(tmp_path, f"# {comment}\n{SKY}"), of="secondary")
    assert data.values[:, 0] == pytest.approx([factor, 2 * factor])


@pytest.mark.parametrize(
    "comment",
    [
        "RVs were converted from m/s",
        "velocities are not in m/s",
        "errors in m/s",
        "RV in m/s\n# RV in km/s",
    ],
)
def test_a_doubtful_comment_asks_for_the_unit(tmp_path, comment):
    file = write(tmp_path, f"# {comment}\nbjd rv rv_err\n{RV}")
    with pytest.raises(InputError, match="`unit`"):
        read_velocities(file)
    assert read_velocities(file, unit="km/s")[0].values[0, 0] == 22.69


def test_errors_may_have_their_own_unit_and_rms_is_none(tmp_path):
    (data,) = read_velocities(write(tmp_path, f"# RV in km/s, errors in m/s\nbjd rv err\n{RV}"))
    assert [data.values[0, 0], data.errors[0, 0]] == pytest.approx([22.69, 3e-4])
    file = write(tmp_path, f"bjd rv rms\n{RV}")
    (data,) = read_velocities(file, columns=["time", "rv", "rv_err"], unit="km/s")
    assert data.errors[0, 0] == 0.3


def test_check_shows_each_unit_and_each_chi2(surveys):
    status, shown, said = run("check", "rv_radvel.toml")
    assert status == 0 and re.search(r"rv_radvel .* 8498\.3 .*mnvel in km/s", shown)
    assert "No lens moves so fast" in said
    assert notes(edit(surveys / "rv_radvel.toml", "body", 'unit = "m/s"\nbody').stem) == ""


def test_two_bodies_in_one_file_are_refused_until_each_is_selected(surveys):
    with pytest.raises(InputError, match="column object"):
        Posterior("rv_objects.toml")
    second = (
        '\n[[velocities]]\nfile = "rv_objects.csv"\nbody = "secondary"\nselect = { object = 1 }'
    )
    edit(
        surveys / "rv_objects.toml", '"primary"', '"primary"\nselect = { "object" = "0" }' + second
    )
    assert orbit_chi2("rv_objects") == (pytest.approx(0, abs=0.05), [6, 6])
    edit(surveys / "pos_corr.csv", "2459300.5,1", "2459300.5,2")
    with pytest.raises(InputError, match="column object"):
        Posterior("pos_corr.toml")


@pytest.mark.parametrize(
    "name, chi2",
    [("aavso", [3.9, 1.6]), ("atlas", [9.2]), ("atlas_mags", [9.2]), ("atlas_right", [9.2])]
    + [("rubin", [11.5]), ("gaia_epoch", [5.3]), ("gaia_epoch_right", [5.3])],
)
def test_photometry_fits_the_lens_that_made_it(surveys, name, chi2):
    problem = Posterior(f"{name}.toml").problem
    residuals = problem.photometry.fit_fluxes(problem.starting_curve()).residuals
    found = [np.square(residuals[rows]).sum() for rows in problem.photometry.slices[1:]]
    assert found == pytest.approx(chi2, abs=0.06)


@pytest.mark.parametrize(
    "name, words",
    [("rv_future", "in the future"), ("gaia_epoch", "give its ephemeris"), ("gaia_epoch", "TCB")]
    + [("mulan_sat", "counted twice"), ("rv_rdb_bjd", "less 2400000")],
)
def test_what_is_warned_of(surveys, name, words):
    assert words in notes(name)


@pytest.mark.parametrize(
    "name", ["base", "rv_right", "rv_comment", "rv_rdb", "pos_comment", "atlas_right"]
)
def test_what_is_not_warned_of(surveys, name):
    edit(surveys / f"{name}.toml", 'file = "site.dat"', 'file = "site.dat"\nname = "Gaia16aye"')
    assert notes(name) == "" and run("check", f"{name}.toml")[2] == ""


def test_a_source_that_fades_is_warned_of(surveys):
    assert "negative source flux" in run("check", "kmt_sign.toml")[2]
    assert run("check", edit(surveys / "kmt_sign.toml", '"flux",', '"delta_flux",'))[2] == ""


def test_a_sign_in_a_column_and_magnitudes_that_are_merely_negative(tmp_path):
    rows = "".join(
        f"245800{k}.5 {m} 0.1 {s}\n"
        for k, (m, s) in enumerate(zip((18, 18, 20.5), "tft", strict=True))
    )
    (data,) = read_photometry(write(tmp_path, "hjd magpsf sigmapsf isdiffpos\n" + rows))
    assert data.flux == pytest.approx([1, -1, 0.1]) and (data.error > 0).all()
    for mags in ((-12.0, -12.5, -13.0), (0.5, -0.2, -1.0)):
        rows = "".join(f"245800{k}.5 {m} 0.1\n" for k, m in enumerate(mags))
        (data,) = read_photometry(write(tmp_path, "hjd mag err\n" + rows))
        assert 18 - 2.5 * np.log10(data.flux) == pytest.approx(mags)


def test_romans_microjanskys_in_parquet(tmp_path):
    columns = {"bjd": 2461500.5 + np.arange(6), "filt": ["F146", "F087"] * 3}
    columns |= {"flux_uJy": 10.0 + np.arange(6), "flux_err_nJy": np.full(6, 200.0)}
    parquet.write_table(pyarrow.table(columns), tmp_path / "roman.parquet")
    wide, blue = read_photometry(tmp_path / "roman.parquet")
    assert blue.name == "roman F087" and wide.times[1] == 11502.5
    assert [*wide.flux, *wide.error] == pytest.approx([10, 12, 14, 0.2, 0.2, 0.2])


def test_a_horizons_table_without_its_marks(surveys):
    found, tilt = read_ephemeris("mulan_sat.dat"), np.radians(23.4393)
    turned = [
        1.1,
        -0.3 * np.cos(tilt) - 0.02 * np.sin(tilt),
        -0.3 * np.sin(tilt) + 0.02 * np.cos(tilt),
    ]
    assert found.dates[0] == 7217.5 and found.track[0] == pytest.approx(turned, abs=1e-5)


def test_a_floor_on_difference_fluxes_is_a_share_of_the_whole_flux(surveys):
    options = {"columns": ["time", "-", "-", "flux", "flux_err"], "error_floor": 0.1}
    assert "`reference_flux`" in " ".join(read_photometry(Path("atlas.txt"), **options)[0].notes)
    (data,) = read_photometry(Path("atlas.txt"), reference_flux=400.0, **options)
    assert data.error == pytest.approx(np.hypot(8, 0.1 / 1.0857362 * (data.flux + 400)))
    assert "reference_flux" not in " ".join(data.notes)
    assert "reference_flux" not in " ".join(
        read_photometry(Path("rubin.csv"), error_floor=0.1)[0].notes
    )


@pytest.mark.parametrize(
    "title, scale, kind, keys",
    [
        ("BJD", "tdb", "barycentric", {"time_system": "barycentric"}),
        ("BJD_UTC", "utc", "barycentric", {"time_system": "barycentric"}),
        ("BJD(TCB)", "tcb", "barycentric", {"time_system": "barycentric"}),
        ("HJD_TT", "tt", "heliocentric", {"time_scale": "tt"}),
        ("JD", "tai", None, {"time_system": "geocentric", "time_scale": "tai"}),
    ],
)
def test_every_clock_becomes_the_hjd_in_utc_that_astropy_gives(tmp_path, title, scale, kind, keys):
    sky = SkyCoord(COORDS, unit=(u.hourangle, u.deg))
    when = Time(2458600 + 40.0 * np.arange(3), format="jd", location=EarthLocation(0, 0, 0, "m"))
    with iers.conf.set_temp("auto_download", False):
        hjd = (when + when.light_travel_time(sky, "heliocentric")).jd - 2450000
        stated = getattr(when + when.light_travel_time(sky, kind) if kind else when, scale).jd
    file = write(tmp_path, f"{title} mag err\n" + "".join(f"{t:.9f} 17 0.1\n" for t in stated))
    (data,) = read_photometry(file, coords=COORDS, **keys)
    assert np.abs(data.times - hjd).max() * 86400 < 0.02 and data.time_scale == "utc"


def test_bjd_beside_hjd_is_warned_of_until_it_is_converted(surveys):
    Path("other.dat").write_text("BJD mag err\n2457290 16 0.1\n2457300 15 0.1\n2457310 16 0.1\n")
    edit(surveys / "base.toml", "[[data]]", '[[data]]\nfile = "other.dat"\n[[data]]')
    assert "other.dat: its dates are in TDB" in notes("base")
    edit(surveys / "base.toml", '"other.dat"', '"other.dat"\ntime_system = "barycentric"')
    assert notes("base") == ""


def test_an_astropy_time_is_one_instant_in_any_scale():
    when = Time(2458689 + np.linspace(-5, 5, 7), format="jd")
    with pytest.warns(MlorbitWarning, match="heliocentric already"):
        curves = [mlorbit.LightCurve(x).magnification(EVENT) for x in (when.jd, when.tdb, when.tcb)]
    np.testing.assert_allclose(curves[1:], [curves[0]] * 2, rtol=1e-9)


def test_a_gzip_that_unpacks_past_the_limit_is_not_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("mlorbit.data.readers.photometry.MAX_BYTES", 2**20)
    monkeypatch.setattr("mlorbit.tables.reader.infer_layout", None)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"2458000.5 17 0.1\n" * 100_000))
    with pytest.raises(InputError, match="a.gz: larger than the limit"):
        read_photometry(tmp_path / "a.gz", format="ogle")
