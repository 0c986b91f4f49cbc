import numpy as np
import pytest
from helpers import COORDS, LINEAR, T_REF, determinant
from scipy import stats

import mlorbit
from mlorbit.model.scale_move import move_scale
from mlorbit.model.target import Target
from mlorbit.model.transforms.coordinates import Coordinates

SCALES = [
    {"theta_star": [1.0, 0.2], "d_source": [9.0, 3.0]},
    {"theta_e": [1.0, 0.2], "d_source": [9.0, 3.0]},
    {"galaxy": True},
]


def problem_of(folder, motion, scale):
    rows = "".join(f"{T_REF + day} 1 0.1\n" for day in range(-90, 91, 10))
    (folder / "site.dat").write_text("# HJD flux flux_err\n" + rows)
    config = {
        "event": {"coords": COORDS, "t_ref": T_REF},
        "data": [{"file": folder / "site.dat"}],
        "model": {"motion": motion},
        "start": LINEAR | {"gamma_z": 0.3, "sz": 0.4},
        "scale": scale,
    }
    return mlorbit.Posterior(config).as_stated


@pytest.mark.parametrize("scale", SCALES, ids=str)
@pytest.mark.parametrize("motion", ["linear", "circular", "keplerian"])
def test_the_move_keeps_the_light_curve_and_has_its_stated_jacobian(tmp_path, motion, scale):
    problem = problem_of(tmp_path, motion, scale)
    coordinates = Coordinates(problem.model)
    point = coordinates.of(problem.model.start)

    def move(u):
        return move_scale(coordinates, u[None], np.random.default_rng(0))

    (new,), (log_jacobian,) = move(point)
    assert abs(new - point)[coordinates.at["d_source"]] > 0.01
    curve = mlorbit.LightCurve(T_REF + np.arange(-90, 91, 10), COORDS, T_REF)
    before, after = (
        curve.trajectory(problem.model.curve_parameters(coordinates.params_at(u)))
        for u in (point, new)
    )
    assert np.allclose(before, after, rtol=0, atol=1e-10)
    by_differences = determinant(lambda u: move(u)[0][0], point)
    assert log_jacobian == pytest.approx(np.log(by_differences), abs=1e-5)


def test_repeated_moves_keep_a_known_distribution(tmp_path):
    coordinates = Coordinates(problem_of(tmp_path, "linear", SCALES[1]).model)
    known = {coordinates.at["theta_e"]: stats.gamma(9, scale=0.1)}
    known[coordinates.at["d_source"]] = stats.gamma(4, scale=2)
    rng, u = np.random.default_rng(0), np.tile(coordinates.of(coordinates.model.start), (4000, 1))
    for index, density in known.items():
        u[:, index] = density.rvs(len(u), rng)
    first = u.copy()
    for _ in range(100):
        new, gain = move_scale(coordinates, u, rng)
        gain += sum(x.logpdf(new[:, k]) - x.logpdf(u[:, k]) for k, x in known.items())
        u = np.where((gain > np.log(rng.random(len(u))))[:, None], new, u)
    assert np.all(np.any(u != first, axis=1))
    for index, density in known.items():
        assert stats.kstest(u[:, index], density.cdf).pvalue > 0.01


def test_there_is_no_move_if_the_distance_is_fixed(tmp_path):
    problem = problem_of(tmp_path, "keplerian", {"theta_e": [1.0, 0.2], "d_source": 8.0})
    assert Target(problem).free_move(problem.model.start[None], np.random.default_rng(0)) is None


def test_a_loose_distance_is_not_held_to_a_kiloparsec_by_the_optimiser(tmp_path):
    target = Target(problem_of(tmp_path, "keplerian", SCALES[0]))
    assert target.widths[target.coordinates.at["d_source"]] > 3 * 3.0
