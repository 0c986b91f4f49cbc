"""The images' centroid, against an independent solver and against VBMicrolensing."""

import numpy as np
import pytest
from helpers import horizons_text

import mlorbit
from validation import centroid_fits
from validation import centroids as reference
from validation.centroids import COORDS

VECTOR = [0, np.log(0.5), 0.1, 1, np.log(1e-6), np.log(100), 8000, 0.2, -0.15]
ORBIT, SKY = [0.002, 0.003, 0.002, 0.3, 1.2], [-3, -5, 0.125, 2]
LENS = {"s0": 0.9, "q": 0.3, "u0": 0.1, "alpha0": 2.0, "rho": 0.0, "t_e": 40.0, "t0": 8000.0}
LENS |= {"pi_e_n": -0.1, "pi_e_e": 0.2}
TURN = np.exp(1j * (np.arctan2(0.2, -0.1) - 2.0))


def shift(curve, *p, **named):
    found = curve.centroid(*p, **named)
    return found.north + 1j * found.east


def test_the_published_test_values():
    times = np.array([8000.0, 8400.0])
    source = reference.sky(np.array(VECTOR + ORBIT + SKY), times)["source"]
    curve = mlorbit.LightCurve(times, COORDS, 8000)
    wanted = [0.0027 - 0.3420j, -3.8082 - 5.3865j]
    assert source + 2 * shift(curve, VECTOR + ORBIT) == pytest.approx(wanted, abs=3e-4)
    assert curve.centroid(VECTOR + ORBIT).magnification == pytest.approx([4.4192, 1.0064], abs=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_orbits_of_either_mass_ratio_at_dense_epochs(seed):
    rng, times = np.random.default_rng(seed), np.linspace(7000, 9000, 6000)
    p = np.array(VECTOR + ORBIT[: 3 + 2 * (seed % 2)])
    p[:4] = rng.normal(0, 0.3), rng.uniform(-4, 2), rng.normal(0, 0.4), rng.uniform(0, 6)
    p[4], p[7:9], rows = -20, rng.normal(0, 0.3, 2), rng.integers(6000, size=40)
    wanted = reference.sky(np.append(p, SKY), times[rows])
    found = shift(mlorbit.LightCurve(times, COORDS, 8000), p)[rows]
    assert found == pytest.approx((wanted["image"] - wanted["source"]) / 2, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("epochs", [300, 4000])
def test_finite_and_darkened_sources_on_caustics(seed, epochs):
    lens, darkening = centroid_fits.random_lens(seed)
    times = np.linspace(7990, 8010, epochs)
    curve = mlorbit.LightCurve(times, COORDS, 8000, limb_darkening=darkening)
    assert centroid_fits.miss_of_engine(curve, lens, darkening, 3) < 1e-3
    assert curve.centroid(lens).magnification == pytest.approx(curve.magnification(lens), rel=3e-4)


def solved(curve, lens, third=()):
    """The reference solver's magnification and centroid, in the frame of the lens."""
    y1, y2, _ = curve.trajectory(lens)
    places = np.array([-lens["q"], 1]) * lens["s0"] / (1 + lens["q"])
    masses = np.array([1, lens["q"], *third[1:]])
    places = np.append(places, places[0] + np.array(third[:1]))
    found = np.array([reference.images(y, places, masses / masses.sum()) for y in y1 + 1j * y2])
    return found[:, 0].real, found[:, 1], y1 + 1j * y2


def test_a_satellite_and_a_source_that_is_very_far(tmp_path):
    (tmp_path / "sat.txt").write_text(horizons_text(1.0))
    times, lens = np.linspace(8665, 8715, 30), LENS | {"t0": 8689.0}
    curve = mlorbit.LightCurve(times, COORDS, 8689, satellite=tmp_path / "sat.txt")
    _, centroid, y = solved(curve, lens)
    assert shift(curve, lens) == pytest.approx((centroid - y) * TURN, abs=1e-3)
    assert (
        np.abs(shift(curve, lens) - shift(mlorbit.LightCurve(times, COORDS, 8689), lens)).max()
        > 0.02
    )
    assert np.abs(shift(curve, lens | {"u0": 400.0})) == pytest.approx(1 / 400, rel=0.01)


def test_two_sources_and_xallarap_count_from_the_first_one_s_straight_path():
    curve = mlorbit.LightCurve(np.linspace(7950, 8050, 30), COORDS, 8000)
    second = {"t0_2": 8010.0, "u0_2": -0.2, "rho_2": 0.0, "flux_ratio": 0.4}
    a, z, y = solved(curve, LENS)
    a2, z2, _ = solved(curve, LENS | {"t0": 8010.0, "u0": -0.2})
    wanted = (a * z + 0.4 * a2 * z2) / (a + 0.4 * a2) - y
    assert shift(curve, LENS | second) == pytest.approx(wanted * TURN, abs=1e-3)
    orbit = {"xi_period": 30.0, "xi_a": 0.1, "xi_inc": 1.0, "xi_node": 2.0, "xi_phase": 0.5}
    wanted = solved(curve, LENS | orbit)[1] - y
    assert shift(curve, LENS | orbit) == pytest.approx(wanted * TURN, abs=1e-3)


def test_a_third_body():
    times, third = np.linspace(7900, 8100, 3000), {"s3": 1.4, "q3": 0.2, "psi": 1.0}
    _, centroid, y = solved(
        mlorbit.LightCurve(times[::60], COORDS, 8000), LENS, (1.4 * np.exp(1j), 0.2)
    )
    curve = mlorbit.LightCurve(times, COORDS, 8000)
    assert shift(curve, LENS | third)[::60] == pytest.approx((centroid - y) * TURN, abs=1e-3)
    # One of no weight, on the pair's caustics, where the engine is asked.
    curve, finite = mlorbit.LightCurve(times[1100:1900:4], COORDS, 8000), LENS | {"rho": 0.02}
    assert shift(curve, finite | third | {"q3": 1e-7}) == pytest.approx(
        shift(curve, finite), abs=1e-3
    )


def test_dates_in_any_order_and_shape_and_no_parallax():
    times = np.array([[8010.0, 7990.0], [8010.0, 8000.0]])
    found = shift(mlorbit.LightCurve(times, COORDS, 8000), LENS)
    ordered = shift(mlorbit.LightCurve([7990.0, 8000.0, 8010.0], COORDS, 8000), LENS)
    assert found == pytest.approx(ordered[[[2, 0], [2, 1]]])
    with pytest.raises(ValueError, match="needs a parallax"):
        mlorbit.LightCurve(times).centroid(LENS | {"pi_e_n": 0.0, "pi_e_e": 0.0})
