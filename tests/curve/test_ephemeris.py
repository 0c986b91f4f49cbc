"""One satellite, written down in every way, is at one place."""

import erfa
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import get_body_barycentric
from astropy.time import Time

from mlorbit import InputError, Posterior
from mlorbit.curve.ephemeris import read_ephemeris

WHEN = Time(2458660.5 + np.arange(0, 60, 5.0), format="jd", scale="tdb")
ANGLE = np.linspace(1.0, 2.0, len(WHEN))
TILT = np.radians(23.4392911)
TO_ECLIPTIC = np.array(
    [[1, 0, 0], [0, np.cos(TILT), -np.sin(TILT)], [0, np.sin(TILT), np.cos(TILT)]]
)
TRACK = 1.4 * np.column_stack([np.cos(ANGLE), np.sin(ANGLE), 0.01 * ANGLE]) @ TO_ECLIPTIC.T
CENTRES = {"earth": "Earth (399)", "sun": "Sun (10)", "barycentre": "Solar System Barycenter (0)"}


def seen_from(origin, frame):
    earth, sun = (get_body_barycentric(x, WHEN).xyz.to_value(u.au).T for x in ("earth", "sun"))
    xyz = TRACK + {"earth": 0, "sun": earth - sun, "barycentre": earth}[origin]
    return xyz @ TO_ECLIPTIC if frame == "ecliptic" else xyz


def plain(values, header=""):
    rows = np.column_stack([WHEN.jd, values]).tolist()
    return header + "".join(" ".join(map(str, row)) + "\n" for row in rows)


def read(tmp_path, text, *axes):
    (tmp_path / "table").write_text(text)
    return read_ephemeris(tmp_path / "table", *axes)


def check(found):
    np.testing.assert_allclose(found.dates, WHEN.jd - 2450000)
    np.testing.assert_allclose(found.track, TRACK, atol=1e-7)


FORMS = {
    "labels": "{t:.9f} = A.D. {day} TDB \n X ={0: .15E} Y ={1: .15E} Z ={2: .15E}\n VX= 1.0E-02 "
    "VY=-1.0E-02 VZ= 0.0E+00\n",
    "bare": "{t:.9f} = A.D. {day} TDB \n {0: .15E} {1: .15E} {2: .15E}\n 1.0E-02 1.0E-02 0.0E+00\n",
    "csv": "{t:.9f}, A.D. {day}, {0: .15E}, {1: .15E}, {2: .15E}, 1.0E-02, 1.0E-02, 0.0E+00,\n",
}


def vectors(origin, frame, form, km=False):
    text = f"Center body name: {CENTRES[origin]}   {{source: DE441}}\n"
    text += f"Output units    : {'KM-S' if km else 'AU-D'}\n"
    text += f"Reference frame : {'Ecliptic of J2000.0' if frame == 'ecliptic' else 'ICRF'}\n***\n"
    text += "JDTDB, Calendar Date (TDB), X, Y, Z,\n" if form == "csv" else "JDTDB\n  X   Y   Z\n"
    xyz = seen_from(origin, frame) * (149597870.7 if km else 1)
    days = WHEN.strftime("%Y-%b-%d %H:%M:%S.0000")
    rows = (FORMS[form].format(*x, t=t, day=d) for x, t, d in zip(xyz, WHEN.jd, days, strict=True))
    return text + "***\n$$SOE\n" + "".join(rows) + "$$EOE\n"


@pytest.mark.parametrize("frame", ["equatorial", "ecliptic"])
@pytest.mark.parametrize("origin", CENTRES)
def test_any_origin_and_frame(tmp_path, origin, frame):
    for form in FORMS:
        check(read(tmp_path, vectors(origin, frame, form, km=form == "csv")))
    check(read(tmp_path, plain(seen_from(origin, frame)), origin, frame))
    word = {"earth": "geo", "sun": "helio", "barycentre": "bary"}[origin]
    header = f"# {word}centric {frame} positions\n# JD x y z\n"
    check(read(tmp_path, plain(seen_from(origin, frame), header)))


def test_mulensmodels_and_pylimas_tables(tmp_path):
    found = read(tmp_path, plain(TRACK))
    check(found)
    assert "from the Earth on equatorial axes" in found.notes[0]
    ra, dec, distance = erfa.p2s(TRACK)
    check(read(tmp_path, plain(np.column_stack([np.degrees(ra), np.degrees(dec), distance]))))


def test_both_tables_of_one_satellite_give_one_fit(inputs):
    first, second = Posterior("eph_xyz.toml"), Posterior("eph_rows.toml")
    assert first.chi2(first.start) == pytest.approx(second.chi2(second.start), abs=1e-3)
    track = first.likelihood.datasets[0].satellite.track
    assert track[1] == pytest.approx([0.009088, 0.003825, 0.001669])


def test_the_data_challenges_satellite_is_at_l2(data):
    found = read_ephemeris(data / "challenge128" / "ephemeris.txt")
    assert np.linalg.norm(found.track, axis=1) == pytest.approx(0.01, abs=0.004)
    found.check_covers(8346.5054, found.dates[-1])  # its first epoch is before the first row


@pytest.mark.parametrize(
    "text, axes, message",
    [
        (plain(seen_from("earth", "ecliptic")), (), "satellite_frame"),
        (plain(seen_from("sun", "equatorial") - 0.99 * TRACK), (), "satellite_origin"),
        (plain(TRACK), ("sun",), "satellite_frame"),
        (plain(TRACK * 1.5e8), (), "line 1: expected a position in au"),
        (plain(np.abs(TRACK) * 4), (), "could hold x, y, z or RA"),
        (plain(TRACK), ("moon", None), "satellite_origin 'moon' is unknown"),
        (vectors("sun", "ecliptic", "csv"), ("earth", None), "its origin is sun"),
        (vectors("sun", "ecliptic", "csv").replace("Sun (10)", "Mars (499)"), (), "centred on"),
        (vectors("sun", "ecliptic", "csv").replace("J2000.0", "B1950.0"), (), "ICRF"),
        (vectors("sun", "ecliptic", "labels").replace("Y =", "", 1), (), "line 9: expected"),
    ],
    ids=range(10),
)
def test_what_cannot_be_known_is_asked_for(tmp_path, text, axes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, *axes)
