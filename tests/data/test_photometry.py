from pathlib import Path

import MulensModel as mm
import numpy as np
import pytest

from mlorbit import InputError
from mlorbit.data.readers import photometry

REAL = Path(mm.DATA_PATH) / "photometry_files"
ROWS = "8689.1 18.0 0.01\n8689.2 15.5 0.02\n8689.3 20.5 0.04\n"


def read_photometry(file, **options):
    (only,) = photometry.read_photometry(file, **options)
    return only


def read(tmp_path, text, **options):
    (tmp_path / "site.dat").write_text(text)
    return read_photometry(tmp_path / "site.dat", **options)


@pytest.mark.parametrize(
    "pattern, options, columns, kind",
    [
        ("OB140939/*.dat", {"format": "ogle"}, (0, 1, 2), "mag"),
        ("OB05086/*.dat", {"format": "ogle"}, (0, 1, 2), "mag"),
        ("OB161195/K*.dat", {"format": "ogle"}, (0, 1, 2), "mag"),
        ("OB03235/*OGLE.tbl.txt", {}, (0, 1, 2), "mag"),
        ("OB03235/*MOA.tbl.txt", {}, (0, 1, 2), "flux"),
        ("MB08310/*.tbl", {}, (0, 1, 2), "mag"),
        ("KB180003/*.pysis", {}, (0, 3, 4), "mag"),
        ("KB180003/*.pysis", {"format": "pysis"}, (0, 3, 4), "mag"),
    ],
)
def test_real_files_read_as_mulensmodel_reads_them(pattern, options, columns, kind):
    files = list(REAL.glob(pattern))
    assert files
    for file in files:
        loading = {"usecols": columns, "comments": ["\\", "|", "#"], "phot_fmt": kind}
        theirs, ours = (
            mm.MulensData(file_name=str(file), **loading),
            read_photometry(file, **options),
        )
        scale = 10 ** (0.4 * (22 - 18)) if kind == "mag" else 1  # the two zero points
        assert not ours.left_out
        np.testing.assert_allclose(ours.times, theirs.time % 2450000)
        np.testing.assert_allclose(ours.flux * scale, theirs.flux)
        np.testing.assert_allclose(ours.error * scale, theirs.err_flux)


def test_pysis_fluxes_rise_as_its_magnitudes_fall():
    file = REAL / "KB180003" / "KMTC12_I.pysis"
    by_mag, by_flux = read_photometry(file), read_photometry(file, use="flux")
    assert np.corrcoef(by_mag.flux, by_flux.flux)[0, 1] > 0.9999


def test_rtmodels_header_gives_its_order(data):
    found = read_photometry(data / "ob190033" / "OGLE.dat")
    assert found.times[0] == pytest.approx(5260.89328)
    assert 18 - 2.5 * np.log10(found.flux[0]) == pytest.approx(15.656)


def test_errors_get_their_floor_and_then_their_scale(tmp_path):
    found = read(tmp_path, ROWS, format="ogle", error_scale=2.0, error_floor=0.03)
    np.testing.assert_allclose(found.flux, [1, 10, 0.1])
    assert found.error[2] / found.flux[2] == pytest.approx(2 * 0.05 / 1.0857362)


@pytest.mark.parametrize(
    "title, date", [("HJD-2450000", "8689.1"), ("HJD-2457000", "1689.1"), ("MJD", "58688.6")]
)
def test_the_dates_title_gives_their_offset(tmp_path, title, date):
    rows = f"0.01,{date},18\n" * 3
    assert read(tmp_path, f"mag_err,{title},mag\n{rows}").times[0] == pytest.approx(8689.1)


@pytest.mark.parametrize(
    "text, options, message",
    [
        (ROWS, {}, "Set `format`"),
        (ROWS, {"format": "ogel"}, "did you mean 'ogle'"),
        (ROWS, {"format": "rtmodel"}, "not a magnitude"),
        (ROWS, {"format": "pysis"}, "has 3 columns"),
        ("time flux flux_err\n" + ROWS, {"format": "ogle"}, "header has flux"),
        (ROWS.replace("15.5", "nan"), {"format": "ogle"}, "3 points or more.*line 2: a value"),
        (ROWS.replace("15.5", "cloud"), {"format": "ogle"}, "line 2: 'cloud'"),
        (ROWS.replace("8689.2", "#VALUE!"), {"format": "ogle"}, "line 2: '#VALUE!'"),
        (ROWS.replace("0.02", "#N/A"), {"format": "ogle"}, "line 2: '#N/A'"),
        (ROWS.replace("8689", "8\xa0689"), {"format": "ogle"}, "line 1: '8_689.1'"),
        (ROWS.replace(" ", "\t").replace("8689", "8 689"), {"format": "ogle"}, "line 1: '8 689.1'"),
        (ROWS.replace("0.04", "0"), {"format": "ogle"}, "3 points.*line 3: the error is not"),
        (ROWS.replace("8689.3", "2458689.3"), {"format": "ogle"}, "line 3: full and shortened"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, options, message):
    with pytest.raises(InputError, match=f"site.dat.*{message}"):
        read(tmp_path, text, **options)
