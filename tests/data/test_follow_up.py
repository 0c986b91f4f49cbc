import numpy as np
import pytest
from scipy import integrate, stats

import mlorbit
from mlorbit import InputError
from mlorbit.config.data_kinds import checked_entries, read_orbit_data
from validation import events, follow_up
from validation.follow_up import SCALE, T_E, THETA_E, write

DATES = events.T_REF + np.array([300.0, 700.0, 1500.0, 3000.0, 3100.0])
RV = "10900.1 -3.25 0.2\n11000.2 1.5 0.3\n11100.3 2.75 0.25\n"


def solution(image=1):
    rest = {"t_e": T_E, "theta_e": THETA_E, "t_ref": events.T_REF}
    return events.KNOWN | follow_up.truth(image)._asdict() | SCALE._asdict() | rest


def read(kind, file, **keys):
    entries = {"velocities": [], "astrometry": []}
    entries[kind] = checked_entries([keys | {"file": file}], kind, kind)
    return read_orbit_data(entries, events.COORDS)


def from_text(folder, kind, text, **keys):
    (folder / "file.dat").write_text(text)
    return read(kind, folder / "file.dat", **keys)


@pytest.mark.parametrize("image", [1, -1])
@pytest.mark.parametrize("body", ["primary", "secondary"])
def test_velocities_are_the_integrators(tmp_path, image, body):
    true = follow_up.integrate(follow_up.truth(image), DATES)[f"rv_{body}"]
    other = "secondary" if body == "primary" else "primary"

    def chi2(values, body, image):
        data = read("velocities", write(tmp_path / "a", "", DATES, values - 40, 0.01), body=body)
        return -2 * data.log_likelihood(solution(image))

    assert chi2(true, body, image) < 1e-4
    assert min(chi2(-true, body, image), chi2(true, other, image), chi2(true, body, -image)) > 1e4


@pytest.mark.parametrize("polar", [False, True])
@pytest.mark.parametrize("what", ["secondary", "primary's light", "centre of mass", 0.25])
def test_positions_are_the_integrators_for_both_images(tmp_path, polar, what):
    true = follow_up.integrate(follow_up.truth(1), DATES)
    place, keys = {
        "secondary": (true["secondary"] - true["primary"], {"of": "secondary"}),
        "primary's light": (true["primary"], {"of": "lens", "light": "primary"}),
        "centre of mass": (true["centre"], {"of": "lens", "light": what}),
        0.25: (0.8 * true["primary"] + 0.2 * true["secondary"], {"of": "lens", "light": what}),
    }[what]

    def chi2(place, image):
        columns = "north north_err east east_err", place.real, 0.001, place.imag, 0.001
        if polar:
            columns = (
                "sep sep_err pa pa_err",
                np.abs(place),
                0.001,
                np.angle(place, True) % 360,
                0.01,
            )
        file = write(tmp_path / "a", f"HJD {columns[0]}", DATES, *columns[1:])
        return -2 * read("astrometry", file, **keys).log_likelihood(solution(image))

    assert max(chi2(place, 1), chi2(place, -1)) < 0.1
    assert min(chi2(-place, 1), chi2(place.conj(), 1)) > 1e4


def test_the_lenss_place_is_the_light_curves(tmp_path):
    p = solution()
    y1, y2, _ = mlorbit.LightCurve(DATES, events.COORDS, events.T_REF).trajectory(
        {k: x for k, x in p.items() if k not in ("theta_e", "t_ref")}
    )
    file = write(
        tmp_path / "a",
        "HJD sep sep_err pa pa_err",
        DATES,
        THETA_E * np.hypot(y1, y2),
        0.002,
        0,
        1e9,
    )
    assert read("astrometry", file, of="lens", light="centre of mass").log_likelihood(p) > -1


def test_the_offset_and_the_jitter_are_marginalised(tmp_path):
    errors, rng = np.array([0.2, 0.3, 0.5, 0.2, 0.4]), np.random.default_rng(0)
    true = follow_up.integrate(follow_up.truth(1), DATES)["rv_primary"]
    values = (true + 7 + rng.normal(0, 0.8, 5)).round(6)
    data = read(
        "velocities", write(tmp_path / "a", "", DATES, values, errors), jitter="uniform(0, 3)"
    )
    offsets, jitters = np.linspace(-15, 25, 2000), np.linspace(0, 3, 300)

    def brute(model):
        sigmas = np.hypot(errors, jitters[:, None, None])
        density = stats.norm.pdf(values - model - offsets[:, None], 0, sigmas).prod(axis=2)
        return np.log(integrate.trapezoid(density.sum(axis=1), jitters))

    found = data.log_likelihood(solution(1)) - data.log_likelihood(solution(-1))
    assert found == pytest.approx(brute(true) - brute(-true), abs=0.05)


def test_a_correlation_between_the_coordinates_counts(tmp_path):
    true = follow_up.integrate(follow_up.truth(1), DATES)["centre"][:1] + (1 + 2j)
    file = write(
        tmp_path / "a", "HJD dDec e_dDec dRA e_dRA corr", DATES[:1], true.real, 1, true.imag, 3, 0.6
    )
    found = read("astrometry", file, of="lens", light="centre of mass").log_likelihood(solution())
    assert -2 * found == pytest.approx(
        [1, 2] @ np.linalg.inv([[1, 1.8], [1.8, 9]]) @ [1, 2], rel=1e-3
    )


@pytest.mark.parametrize(
    "header, keys, factor",
    [
        ("", {}, 1),
        ("# BJD-2450000 rv rv_err\n", {}, 1),
        ("time mnvel errvel\n", {"unit": "m/s"}, 1e-3),
        ("BJD RV[m/s] e_RV[m/s]\n", {}, 1e-3),
        ("bjd vrad_kms svrad_kms\n", {}, 1),
        ("bjd rv_ms sigma\n", {}, 1e-3),
        ("# Velocities in m/s\n", {}, 1e-3),
        ("# Velocities in km s-1\n", {}, 1),
    ],
)
def test_the_unit_of_velocities(tmp_path, header, keys, factor):
    (data,) = from_text(tmp_path, "velocities", header + RV, **keys)
    assert data.times == pytest.approx([10900.1, 11000.2, 11100.3])
    assert [data.values[0, 0], data.errors[0, 0]] == pytest.approx([-3.25 * factor, 0.2 * factor])


def test_instruments_in_one_file_have_their_own_offsets(tmp_path):
    rows = [f"{line} {site}\n" for site in "AB" for line in RV.splitlines()] + ["10999 1 1 C\n"]
    data = from_text(
        tmp_path, "velocities", "BJD rv err instrument\n" + "".join(rows), body="primary"
    )
    assert [x.name for x in data] == ["file A", "file B"] and "line 8" in data.notes[0]


def test_positions_in_years_and_arcseconds(tmp_path):
    text = "year sep[arcsec] sep_err[mas] PA[deg] PA_err\n2030.5 0.05 0.4 350 1.5\n"
    (data,) = from_text(tmp_path, "astrometry", text, of="secondary")
    assert data.times == pytest.approx([2451545 + 30.5 * 365.25 - 2450000])
    assert [*data.values[:, 0], *data.errors[:, 0]] == pytest.approx([50, 350, 0.4, 1.5])


@pytest.mark.parametrize(
    "kind, text, keys, message",
    [
        ("velocities", RV + "11200 fast 0.2\n", {}, "line 4"),
        ("velocities", RV.replace("-3.25", "-43250"), {}, "m/s"),
        ("velocities", "bjd rv[m/s] err\n" + RV, {"unit": "km/s"}, "not the one that the header"),
        ("velocities", RV, {"unit": "furlongs"}, "is unknown"),
        ("velocities", RV, {"body": "planet"}, "primary, secondary"),
        ("velocities", RV, {"jitter": -1}, "not negative"),
        ("velocities", RV.splitlines()[0], {}, "2 velocities or more"),
        ("velocities", RV.replace("\n", " 4\n"), {}, "Set `columns`"),
        ("velocities", RV * 700, {}, "limit"),
        ("astrometry", "12000 1 1 2 1\n", {"of": "secondary"}, "Set `columns`"),
        ("astrometry", "12000 1 1 2 1\n", {}, "`of` must be"),
        ("astrometry", "12000 1 1 2 1\n", {"of": "lens"}, "needs `light`"),
        ("astrometry", "epoch sep e_sep pa e_pa\n2030.5 9 1 2 1\n", {"of": "secondary"}, "years"),
    ],
)
def test_what_is_refused(tmp_path, kind, text, keys, message):
    with pytest.raises(InputError, match=message):
        from_text(tmp_path, kind, text, **keys)
