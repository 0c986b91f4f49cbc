"""Photometry as surveys and journals hand it out."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from helpers import COORDS, edit, run

from mlorbit import InputError, MlorbitWarning, Posterior
from mlorbit.config.schema import load_config
from mlorbit.data.readers.photometry import read_photometry

TIMES, MAGS = [9630.5, 9640.5, 9650.5, 9660.5], [17.0, 16.5, 16.0, 16.25]


def rows(form, offset=2450000):
    return "".join(form.format(t=t + offset, m=m) + "\n" for t, m in zip(TIMES, MAGS, strict=True))


def read(tmp_path, text, **options):
    (tmp_path / "site.dat").write_text(text)
    return read_photometry(tmp_path / "site.dat", **options)


def check(data, times=TIMES, mags=MAGS):
    np.testing.assert_allclose(data.times, times, rtol=0, atol=1e-8)
    np.testing.assert_allclose(18 - 2.5 * np.log10(data.flux), mags)
    np.testing.assert_allclose(data.error / data.flux, 0.01 / 1.0857362)


def test_two_sites_in_one_file_are_two_data_sets(inputs):
    mixed, control = Posterior("mixed.toml"), Posterior("mixed_control.toml")
    assert [data.name for data in mixed.likelihood.datasets] == ["mixed SiteA", "mixed SiteB"]
    assert mixed.chi2(mixed.start) == control.chi2(control.start) < 60
    merged = Posterior(edit(inputs / "mixed.toml", "[start]", "split_by = []\n[start]"))
    assert merged.chi2(mixed.start) > 300


@pytest.mark.parametrize(
    "file, options, times",
    [
        ("rows_dropped.csv", {}, [8799.5, 8799.6, 8800.5, 8801.5, 8802.5]),
        ("four_text_columns.csv", {}, [8800.5, 8801.5, 8802.5]),
        ("spaced_offset.dat", {"format": "ogle"}, [10800.5, 10801.5, 10802.5]),
        ("short_header.dat", {"format": "ogle"}, [10800.5, 10801.5, 10802.5]),
    ],
)
def test_every_row_is_read_with_its_date(inputs, file, options, times):
    assert read_photometry(Path(file), **options)[0].times.tolist() == times


def test_an_empty_cell_does_not_take_the_next_value(inputs):
    with pytest.raises(InputError, match="line 2: a value is missing"):
        read_photometry(Path("empty_cell.tsv"), format="ogle")


@pytest.mark.parametrize(
    "name, points, left_out",
    [
        ("limits", 5, [5]),
        ("pysis_nan", 5, [4]),
        ("sentinel", 5, [3]),
        ("moa_zero", 6, [3]),
        ("gaia", 4, [5, 7]),
        ("moa9", 6, []),
        ("mrt", 6, []),
    ],
)
def test_survey_files_fit_their_model_without_their_bad_rows(inputs, name, points, left_out):
    posterior = Posterior(f"{name}.toml")
    (data,) = posterior.likelihood.datasets
    assert len(data.times) == points and sum(data.left_out.values(), []) == left_out
    assert posterior.chi2(posterior.start) < 3


def test_the_heliocentric_one_of_two_dates_is_taken(inputs):
    assert read_photometry(Path("moa9.csv"))[0].times[0] == 9630.99446


def test_the_summary_lists_the_rows_left_out(inputs):
    edit(edit(inputs / "limits.toml", "200", "10"), "[start]", "mask_lines = [2]\n[start]")
    status, shown, said = run("fit", "limits.toml", "--quiet")
    assert status == 0 and "1 left out, the error is not positive: line 5" in shown
    assert "masked in the config: line 2" in shown and "1 row left out" in said
    summary = json.loads((inputs / "limits_fit" / "summary.json").read_text())
    assert summary["data"][0]["left_out"]["the error is not positive"] == [5]


SAME = {
    "a cell of two words": "HJD\tsite\tmag\terr\n" + rows("{t}\tSiding Spring\t{m}\t0.01"),
    "a cell of numbers": "ra\tHJD\tmag\terr\n" + rows("17 55 00.0\t{t}\t{m}\t0.01"),
    "a # in a cell": "HJD;observer;mag;err\n" + rows("{t};team #2;{m};0.01"),
    "lined up by tabs": "HJD\t\tmag\terr\n" + rows("{t:.3f}\t{m}\t0.01"),
    "a row of units": "HJD,mag,err\nd,mag,mmag\n" + rows("{t},{m},10"),
    "an offset in a comment": "# Dates are HJD - 2459000\ntime mag err\n"
    + rows("{t} {m} 0.01", -9000),
    "an offset with commas": "HJD - 2,459,000\tmag\terr\n" + rows("{t}\t{m}\t0.01", -9000),
    "a shortened MJD": "MJD-50000 mag err\n" + rows("{t} {m} 0.01", -0.5),
    "LCO": "# HJD    Instrumental mag, mag_error   Calibrated mag, mag_error  QC Flag    Image\n"
    + rows("{t}  12.5  0.5  {m}  0.01 0.0 lsc{t}.fits")
    + "2459670.5  12.5  0.5  19.0  0.01 -1.0 a.fits\n2459671.5  0.0  0.0  0.0  0.0 0.0 b.fits\n",
    "ZTF": "oid,expid,hjd,mjd,mag,magerr,catflags,filtercode,limitmag\n"
    + rows("686103400067717,5,{t},58000.1,{m},0.01,0,zg,20.5")
    + "686103400067717,5,2459700.5,58000.1,19.0,0.01,32768,zg,20.5\n",
    "MOA": "HJD,mag,err,obsID,included\n"
    + rows("{t},{m},0.01,{t:.0f},True")
    + "2459700.5,12,0.01,7,False\n",
    "limits": "HJD,mag,err\n2459620.5,>19.5,\n" + rows("{t},{m},0.01"),
    "calendar dates": "time,magnitude,error\n"
    + "".join(
        f"{Time(t + 2450000, format='jd').isot},{m},0.01\n"
        for t, m in zip(TIMES, MAGS, strict=True)
    ),
    "IPAC with blanks": "|  note|       HJD|   mag|   err|\n|  char|    double|  real|  real|\n"
    + rows("{t:18.1f} {m:6.2f}   0.01").replace(" " * 7, " a b c ", 1),
}


@pytest.mark.parametrize("layout", SAME)
def test_each_layout_gives_the_same_data(tmp_path, layout):
    (data,) = read(tmp_path, SAME[layout])
    check(data)


def test_gaia_may_start_with_a_long_run_of_nulls(tmp_path):
    nulls = "2020-01-01 00:00:00,2458849.5,null\n" * 600
    text = "Gaia20aaa\n#Date,JD(TCB),averagemag.\n" + nulls + rows("2022-01-01 00:00:00,{t},{m}")
    (data,) = read(tmp_path, text, error_floor=0.01)
    check(data)
    assert len(data.left_out["a value is missing"]) == 600
    with pytest.raises(InputError, match="error_floor"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="line 3: expected"):
        read(tmp_path, text.replace(nulls, "2020-01-01,about 2458849.5,17.1\n"), error_floor=0.01)


@pytest.mark.parametrize("format", ["ascii.mrt", "ascii.ipac", "ascii.ecsv", "votable", "fits"])
def test_what_astropy_writes(tmp_path, format):
    table = Table({"Site": ["Siding Spring"] * 4 + ["CTIO"] * 5, "HJD": [*TIMES * 2, 9999.0]})
    table["mag"], table["e_mag"] = np.ma.masked_invalid([*MAGS * 2, np.nan]), 0.01
    table.write(tmp_path / "table", format=format)
    first, second = read_photometry(tmp_path / "table", name="paper")
    assert (first.name, second.name) == ("paper Siding Spring", "paper CTIO")
    check(first), check(second)
    assert list(second.left_out) == ["a value is missing"]


def test_each_extension_of_a_fits_file_is_a_band(tmp_path):
    table = Table({"HJD": TIMES, "inst_mag": [1.0] * 4, "inst_mag_error": [1.0] * 4})
    table["norm_mag"], table["norm_mag_error"] = MAGS, 0.01
    hdus = [fits.BinTableHDU(table, name=name) for name in ("G", "I")]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "star.fits")
    found = read_photometry(tmp_path / "star.fits")
    assert [data.name for data in found] == ["star G", "star I"]
    check(found[1])


def test_a_journals_table_gives_its_offset_and_a_bad_rows_line(inputs):
    edit(inputs / "mrt.txt", "Date less 2450000", "Date less 2451000")
    assert read_photometry(Path("mrt.txt"))[0].times[0] == pytest.approx(10620.597479)
    with pytest.raises(InputError, match="line 16: '16.8x9965'"):
        read_photometry(edit(inputs / "mrt.txt", "16.899965", "16.8x9965"))


def test_ztfs_forced_fluxes_are_put_on_one_zero_point(tmp_path):
    text = " index, field, filter, infobitssci, zpdiff, jd, forcediffimflux, forcediffimfluxunc, "
    text += "procstatus\n#\n"
    for k, (t, m) in enumerate(zip(TIMES, MAGS, strict=True)):
        flux = 10 ** (0.4 * (25 + k - m))
        text += f" {k} 600 ZTF_r 0 {25 + k} {t + 2450000} {flux} {flux * 0.01 / 1.0857362} 56,57\n"
    text += " 4 600 ZTF_r 33554432 25.0 2459700.5 1.0 1.0 0\n 5 600 ZTF_r 0 25.0 2459701.5 "
    (data,) = read(tmp_path, text + "null null 255\n")
    check(data)


def test_a_band_can_be_selected_and_a_tiny_set_is_left_out(tmp_path):
    text = "MJD;Magnitude;Error;Facility;Filter\n" + rows("{t};{m};0.01;LCO;I", 49999.5)
    text += rows("{t};{m};0.01;LCO;V", 49999.5) + "59700.0;17.0;0.01;Loiano;V\n"
    found = read(tmp_path, text)
    assert [data.name for data in found] == ["site LCO I", "site LCO V"]
    assert found[0].left_out == {"its site and band have under 3 points": [10]}
    check(*read(tmp_path, text, select={"filter": "I"}))
    assert len(read(tmp_path, text, columns=["time", "mag", "mag_err"], time_offset=-49999.5)) == 2
    with pytest.raises(InputError, match="'R' is unknown"):
        read(tmp_path, text, select={"filter": "R"})


@pytest.mark.parametrize(
    "text, options, message",
    [
        (rows("{t} {m} 0.01 A") + rows("{t} {m} 0.01 B"), {"format": "ogle"}, "column 4.*split_by"),
        ("HJD mag err flag\n" + rows("{t} {m} 0.01 {m:.0f}"), {}, "column flag.*all are used"),
        ("HJD flux err zp\n" + rows("{t} {m} 0.01 {m}"), {}, "zero point zp varies"),
        (("# HJD mag err\n" + rows("{t} {m} 0.01")) * 2, {}, "line 6: a second header"),
        ('\\TIME_REFERENCE_FRAME = "Geocentric JD"\nt mag err\n' + rows("{t} {m} 1"), {}, "geocen"),
    ],
)
def test_what_is_not_understood_is_named(tmp_path, text, options, message):
    assert re.search(message, " ".join(read(tmp_path, text, **options)[0].notes))


def test_a_header_that_says_heliocentric_is_believed(inputs):
    assert read_photometry(Path("archive.tbl"))[0].notes == []


def test_masks(tmp_path):
    text = "HJD mag err\n" + rows("{t} {m} 0.01") + "2459700.5 oops 1\n2459710.5 3 1\n"
    (data,) = read(tmp_path, text, mask_lines=[6], mask_dates=[[2459705, np.inf]])
    check(data)
    assert data.left_out == {"masked in the config": [6, 7]}
    check(*read(tmp_path, text, mask_lines=[[6, 7]]))
    for options in ({"mask_lines": [1]}, {"mask_lines": ["6"]}, {"mask_dates": [[2, 1]]}):
        with pytest.raises(InputError, match=next(iter(options))):
            read(tmp_path, text.replace("oops", "3"), **options)


def test_geocentric_dates_are_converted_as_astropy_does(tmp_path):
    text = "MJD mag err\n" + rows("{t} {m} 0.01", 49999.5)
    (data,) = read(tmp_path, text, time_system="geocentric", coords=COORDS)
    when = Time(2450000, TIMES, format="jd", scale="tdb", location=EarthLocation(0, 0, 0, "m"))
    with iers.conf.set_temp("auto_download", False):
        delay = when.light_travel_time(SkyCoord(COORDS, unit=(u.hourangle, u.deg)), "heliocentric")
    assert np.abs(delay.sec).max() > 200 and not data.notes
    np.testing.assert_allclose((data.times - TIMES) * 86400, delay.sec, atol=0.01)
    with pytest.raises(InputError, match="need coords"):
        read(tmp_path, text, time_system="geocentric")


def test_dates_far_from_the_event_are_pointed_out(inputs):
    edit(inputs / "sentinel.toml", "t_ref = 9700.0", "t_ref = 700.0")
    with pytest.warns(MlorbitWarning, match="far from t_ref"):
        Posterior("sentinel.toml")


def test_files_with_one_stem_get_names_of_their_own(data):
    config = tomllib.loads((data / "mb20208" / "event.toml").read_text())
    for entry in config["data"]:
        entry["file"] = str(data / "mb20208" / entry["file"])
        del entry["name"]
    assert len({x.name for x in Posterior(config).likelihood.datasets}) == 14


@pytest.mark.parametrize(
    "event, chi2, slack",
    [
        ("ob03235", 1774.4, 0.2),
        ("mb20208", 3208.6, 0.2),
        # These two cross caustics, where the engines' tolerances and ephemerides show.
        ("challenge128", 39429.8, 2),
        ("rtmodel001", 19304.5, 2),
    ],
)
def test_each_event_starts_at_the_chi2_that_other_codes_give(data, event, chi2, slack):
    config = load_config(data / event / "event.toml")
    for table in config["data"]:
        table.setdefault("limb_darkening", 0.0)  # as those codes had it
    posterior = Posterior(config)
    assert posterior.chi2(posterior.start) == pytest.approx(chi2, abs=slack)


def test_a_fits_header_that_claims_endless_columns_is_refused(tmp_path):
    Table({"HJD": TIMES, "mag": MAGS}).write(tmp_path / "star.fits")
    content = (tmp_path / "star.fits").read_bytes()
    damaged = re.sub(rb"TFIELDS = {20}2", b"TFIELDS = " + b"9" * 20, content)
    (tmp_path / "star.fits").write_bytes(damaged)
    with pytest.raises(InputError, match="header is damaged"):
        read_photometry(tmp_path / "star.fits")
