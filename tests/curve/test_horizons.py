from pathlib import Path

import MulensModel as mm
import numpy as np
import pytest
from helpers import COORDS, EVENT, PARALLAX, T_REF, horizons_text

from mlorbit import InputError, LightCurve
from mlorbit.curve.ephemeris import read_ephemeris

SPITZER = Path(mm.DATA_PATH) / "ephemeris_files" / "Spitzer_ephemeris_01.dat"
TIMES = T_REF + np.linspace(-20, 20, 9)


def path_from(table):
    return np.array(LightCurve(TIMES, COORDS, T_REF, satellite=table).trajectory(EVENT | PARALLAX))


def test_a_satellite_sees_what_mulensmodel_says():
    times, t_ref = np.linspace(7200, 7230, 7), 7210.0
    values = {"t_0": 2457215.0, "u_0": 0.3, "t_E": 60, "s": 0.8, "q": 0.4, "alpha": 63.0}
    values |= {"pi_E_N": 0.3, "pi_E_E": -0.2, "t_0_par": t_ref + 2450000}
    theirs = mm.Model(values, coords=COORDS, ephemerides_file=str(SPITZER))
    expected = theirs.get_trajectory(times + 2450000)
    p = EVENT | PARALLAX | {"t0": 7215.0, "alpha0": np.radians(63)}
    y1, y2, _ = LightCurve(times, COORDS, t_ref, satellite=SPITZER).trajectory(p)
    np.testing.assert_allclose([y1, y2], [expected.x, expected.y], atol=1e-4)
    assert np.abs(y1 - LightCurve(times, COORDS, t_ref).trajectory(p)[0]).max() > 0.1


@pytest.mark.parametrize("step", [0.25, 5.0])
def test_the_step_does_not_matter(tmp_path, step):
    (tmp_path / "daily").write_text(horizons_text(1.0))
    (tmp_path / "other").write_text(horizons_text(step), encoding="utf-16", newline="\r\n")
    np.testing.assert_allclose(
        path_from(tmp_path / "other"), path_from(tmp_path / "daily"), atol=1e-6
    )


def test_calendar_dates_and_sexagesimal_angles(tmp_path):
    rows = " 2019-Jul-24 12:00 *m 06 00 00.00 -00 30 00.0 2.0 1.0\n"
    rows += " 2019-Jul-25 00:00 18 00 00.0 +45 00 00.0 1.0"
    (tmp_path / "table").write_text(f"$$SOE\n{rows}\n$$EOE\n")
    found = read_ephemeris(tmp_path / "table")
    dates, track = found.dates, found.track
    assert dates.tolist() == [8689.0, 8689.5]
    expected = [[0, 1.999924, -0.017453], [0, -0.707107, 0.707107]]
    np.testing.assert_allclose(track, expected, atol=1e-6)


@pytest.mark.parametrize(
    "text, message",
    [
        (horizons_text(1.0, last=T_REF), "covers the dates"),
        (horizons_text(1.0)[:-40], "not a whole Horizons table"),
        (horizons_text(1.0).replace("2458662.000", "oops"), "line 5"),
        (horizons_text(1.0).replace("2458662.000", "2458600.000"), "must increase"),
        ("Center body name: Sun (10)\n" + horizons_text(1.0), "centred on the Earth"),
    ],
    ids=["too short", "cut", "text", "unsorted", "heliocentric"],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(InputError, match=message):
        path_from(tmp_path / "table")
