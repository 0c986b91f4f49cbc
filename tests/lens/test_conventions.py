"""Each convention, against the trajectory that its own code computes."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from helpers import CIRCULAR, COORDS, EVENT, KEPLERIAN, LINEAR, MOTIONS, PARALLAX, T_REF, turn

import mlorbit
from mlorbit import InputError, convert
from mlorbit.lens.conventions import CONVENTIONS
from validation import peers

TIMES = T_REF + np.linspace(-90, 90, 25)
SKY = SkyCoord(COORDS, unit=("hourangle", "deg"))
COMPUTED = {"mulens_rotation": "computed"}


def ours(solution):
    return np.array(mlorbit.LightCurve(TIMES, COORDS, T_REF).trajectory(solution))


def native(module, values):
    engine = peers.native_engine(module, COORDS, T_REF)
    return peers.native_curve(engine, list(values.values()), TIMES)[1:]


def theirs(code, solution):
    if code == "pylima":
        values = convert(solution, "s11", code)
        return peers.pylima_trajectory(values, TIMES, (SKY.ra.deg, SKY.dec.deg), T_REF)
    if code == "mulensmodel":
        values = convert(solution, "s11", code, **COMPUTED)
        return peers.mulensmodel_trajectory(values, TIMES, COORDS, T_REF)
    return native(code, convert(solution, "s11", "vbbl"))


def random_solution(motion, seed):
    """Bodies that recede, which every code can compute, and every sign otherwise."""
    rng = np.random.default_rng(seed)
    out = EVENT | {"alpha0": rng.uniform(0, 6.28), "u0": rng.normal(), "s0": rng.uniform(0.4, 2)}
    depth = {"linear": 2, "circular": 3, "keplerian": 4}[motion]
    out |= zip(("gamma_par", "gamma_perp", "gamma_z", "sz"), rng.normal(size=depth), strict=False)
    if motion == "keplerian":
        out["a_s"] = rng.uniform(0.7, 2)
        sign = np.sign(out["s0"] * out["gamma_par"] + out["sz"] * out["gamma_z"])
        out |= {name: sign * out[name] for name in ("gamma_par", "gamma_z")}
    return out


@pytest.mark.parametrize(
    "code, motion",
    [
        (code, motion)
        for code in ("VBBinaryLensing", "VBMicrolensing", "pylima", "mulensmodel")
        for motion in MOTIONS
        if motion != "linear" or not code.startswith("VB")
    ],
)
def test_every_code_puts_the_source_in_the_same_place(code, motion):
    for seed in range(8):
        solution = random_solution(motion, seed)
        np.testing.assert_allclose(theirs(code, solution), ours(solution), atol=2e-6)
    # The codes' ephemerides differ.
    np.testing.assert_allclose(theirs(code, MOTIONS[motion]), ours(MOTIONS[motion]), atol=1e-3)
    still = MOTIONS[motion] | dict.fromkeys(PARALLAX, 0.0)
    assert np.abs(ours(MOTIONS[motion]) - ours(still)).max() > 0.1


@pytest.mark.parametrize("solution", [CIRCULAR, KEPLERIAN])
@pytest.mark.parametrize("name", ["vbbl", "rtmodel", "pylima", "mulensmodel"])
def test_one_orbit_has_the_same_elements_in_every_convention(name, solution):
    written = convert(solution, "s11", name, **COMPUTED)
    cloud = {key: np.full(30, value) for key, value in written.items()}
    found = mlorbit.reweight(cloud, name, **COMPUTED)
    vector = list(convert(solution, "s11", "vbbl").values())
    expected = mlorbit.to_elements(*mlorbit.from_vbbl(vector), T_REF)
    for key, value in expected._asdict().items():
        assert found[key][0] == pytest.approx(value, rel=1e-9, abs=1e-9), key


@pytest.mark.parametrize("name", CONVENTIONS)
def test_conversions_round_trip(name):
    solution = KEPLERIAN if name != "mulensmodel2" else LINEAR
    there = convert(solution, "s11", name, **COMPUTED)
    assert convert(there, name, "s11", **COMPUTED) == pytest.approx(solution)


def test_mulensmodel_2_has_alpha_half_a_turn_away():
    old, new = (convert(LINEAR, "s11", name)["alpha"] for name in ("mulensmodel2", "mulensmodel"))
    assert turn(np.radians(old), np.radians(new)) == pytest.approx(np.pi)


def test_mulensmodel_turns_its_keplerian_orbit_against_its_linear_one():
    values = convert(KEPLERIAN, "s11", "mulensmodel", mulens_rotation="documented")
    assert values["dalpha_dt"] == convert(LINEAR, "s11", "mulensmodel")["dalpha_dt"]
    backwards = ours(KEPLERIAN | {"gamma_perp": -KEPLERIAN["gamma_perp"]})
    computed = peers.mulensmodel_trajectory(values, TIMES, COORDS, T_REF)
    np.testing.assert_allclose(computed, backwards, atol=1e-3)
    with pytest.raises(InputError, match="--mulens-rotation"):
        convert(values, "mulensmodel", "s11")


@pytest.mark.parametrize(
    "solution, change",
    [(KEPLERIAN, {"s_z": -0.9}), (CIRCULAR, {"ds_z_dt": -0.72})],
    ids=["approaching", "circular with ds_z_dt < 0"],
)
def test_orbits_that_mulensmodel_misplaces_are_refused(solution, change):
    values = convert(solution, "s11", "mulensmodel", **COMPUTED) | change
    at_epoch = peers.mulensmodel_trajectory(values, TIMES, COORDS, T_REF)[:, 12]
    assert np.abs(at_epoch - ours(solution)[:, 12]).max() > 0.05  # it misses its own s or alpha
    with pytest.raises(InputError, match="misplaces"):
        convert(values, "mulensmodel", "s11", **COMPUTED)


def test_a_negative_gamma3_is_the_users_choice():
    still = CIRCULAR | dict.fromkeys(PARALLAX, 0.0)
    values = convert(still, "s11", "vbbl")
    values["gamma3"] *= -1
    assert np.abs(native("VBBinaryLensing", values) - ours(still)).max() > 0.01
    np.testing.assert_allclose(native("VBMicrolensing", values), ours(still), atol=1e-7)
    with pytest.raises(InputError, match="--negative-gamma3"):
        convert(values, "vbbl", "s11")
    assert convert(values, "vbbl", "s11", negative_gamma3="mirror")["gamma_z"] < 0


@pytest.mark.parametrize(
    "values, source, target, message",
    [
        (LINEAR, "s11", "vbbl", "no linear motion"),
        (CIRCULAR, "s11", "mulensmodel2", "linear motion only"),
        (LINEAR, "s11", "pylimma", "did you mean 'pylima'"),
        ({"seperation": 1.0}, "pylima", "s11", "did you mean 'separation'"),
        ({"log_s": 0.1}, "mulensmodel", "s11", "ambiguous"),
        ({"s": 1.0, "ln_s": 0.0}, "vbbl", "s11", "both given"),
        (LINEAR | {"a_s": 1.0}, "s11", "pylima", "do not make an orbit"),
    ],
)
def test_what_cannot_be_converted_is_named(values, source, target, message):
    with pytest.raises(InputError, match=message):
        convert(values, source, target)
