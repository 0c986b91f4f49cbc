"""The Jacobian of Skowron et al. (2011, S11) is singular as written; its equation B6 is right.

python -m validation.jacobian [--orbits 1000]
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import linalg, optimize

import mlorbit
from validation import reference
from validation.reference import mp

TABLE = Path(__file__).parents[1] / "tests" / "fixtures" / "orbits.csv"
_COLUMNS = ("s0", "alpha0", "sz", "gamma_par", "gamma_perp", "gamma_z")


def map_derivative(state: mlorbit.LensState, scale: mlorbit.LensScale, node: str) -> np.ndarray:
    """d(e, a, tau, node, inc, arg_peri) / d(s0, alpha0, sz, gamma) of `to_elements` itself.

    `node` is "node_binary" for S11's matrix, or "node" for the corrected one. Lengths and times
    are in units of the orbit's own, so that the rank does not depend on units.
    """
    here = mlorbit.to_elements(state, scale)
    rows = {"e": 1, "a": here.a, "t_peri": 365.25 * here.period, node: 1, "inc": 1, "arg_peri": 1}
    speed = np.linalg.norm(state[2:5])
    sizes, matrix = (state.s0, 1, state.s0, speed, speed, speed), np.empty((6, 6))
    for k, (name, size) in enumerate(zip(_COLUMNS, sizes, strict=True)):
        moved = state._replace(**{name: getattr(state, name) + np.array([-1e-6, 1e-6]) * size})
        elements = mlorbit.to_elements(moved, scale)
        for row, (element, unit) in enumerate(rows.items()):
            down, up = np.unwrap(getattr(elements, element) / unit)
            matrix[row, k] = (up - down) / 2e-6
    return matrix


def ranks(count: int) -> dict[str, tuple[set[int], float]]:
    """For each node, the ranks found on random orbits and the largest entry for alpha0."""
    out = {}
    for node in ("node_binary", "node"):
        matrices = []
        for *elements, mass, r_e in reference.random_orbits(count, seed=1):
            scale = mlorbit.LensScale(mass, r_e)
            state = mlorbit.to_state(mlorbit.Elements(*elements), scale)
            matrices.append(map_derivative(state, scale, node))
        found = np.linalg.matrix_rank(np.array(matrices), rtol=1e-9)
        out[node] = set(found.tolist()), float(np.abs(np.array(matrices)[:, :, 1]).max())
    return out


def b6_by_lu(elements: list[float], mu: float, r_e: float) -> float:
    """r_e^-6 s0^-4 |d(x, v) / d(e, a, tau, node, inc, arg_peri)|, by LU of the 6 x 6 matrix."""
    a, e, inc, node, arg_peri, mean = elements
    anomaly = optimize.brentq(lambda x: x - e * np.sin(x) - mean, -4, 4, xtol=1e-16)
    cos, sin, eta, n = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - e * e), np.sqrt(mu / a**3)
    line = np.array([np.cos(node), np.sin(node), 0])
    pole = np.array([np.sin(inc) * line[1], -np.sin(inc) * line[0], np.cos(inc)])
    p = np.cos(arg_peri) * line + np.sin(arg_peri) * np.cross(pole, line)
    q, r = np.cross(pole, p), a * (1 - e * cos)
    x, v = a * ((cos - e) * p + eta * sin * q), n * a * a / r * (eta * cos * q - sin * p)

    by_time = np.concatenate([v, -mu * x / r**3])
    by_a = np.concatenate([x, -v / 2]) / a - 1.5 * mean / (n * a) * by_time
    at_fixed_anomaly = -a * (p + e / eta * sin * q), a * cos / r * (v - n * a * e / eta * q)
    by_e = np.concatenate(at_fixed_anomaly) + sin / n * by_time
    turns = [np.cross(axis, [x, v]).ravel() for axis in ([0, 0, 1], line, pole)]
    lu, _ = linalg.lu_factor(np.column_stack([by_e, by_a, -by_time, *turns]))
    return float(abs(np.diag(lu).prod()) / (r_e**6 * (np.hypot(*x[:2]) / r_e) ** 4))


def closed_form_errors(count: int) -> dict[str, np.ndarray]:
    """Relative differences on random orbits."""
    rows = []
    for *elements, mass, r_e in reference.random_orbits(count, seed=2).tolist():
        (a, e, inc, *_, mean), mu = elements, float(reference.G * mass)
        point = [*elements[:5], -mean * np.sqrt(a**3 / mu)]

        def whole_map(x: list[float], mass: float = mass, r_e: float = r_e) -> list[float]:
            return reference.lens_state(x, mass, r_e)

        state = mlorbit.LensState(*map(float, whole_map(point)))
        ours = np.exp(mlorbit.log_jacobian(state, mlorbit.LensScale(mass, r_e)))
        exact = float(abs(mp.det(reference.derivative(whole_map, point))))
        printed = mu * a**-0.5 * e * np.sin(inc) / 2 / (r_e**6 * state.s0**4)
        rows.append([ours / b6_by_lu(elements, mu, r_e), ours / exact, printed / exact])
    names = "B6 by LU", "50-digit differences", "the misprint against 50 digits"
    return dict(zip(names, np.abs(np.array(rows).T - 1), strict=True))


def table_errors() -> dict[str, float]:
    """The largest difference in each computed column of the reference table."""
    table = np.genfromtxt(TABLE, delimiter=",", names=True)
    state = mlorbit.LensState(*(table[name] for name in mlorbit.LensState._fields))
    scale = mlorbit.LensScale(table["mass"], table["r_e"])
    elements = mlorbit.to_elements(state, scale)
    a_s = elements.a / (scale.r_e * np.hypot(state.s0, state.sz))
    found = elements._asdict() | {
        "log_jacobian": mlorbit.log_jacobian(state, scale),
        "log_jacobian_scale_free": mlorbit.log_jacobian_scale_free(state, a_s),
        "log_jacobian_circular": mlorbit.log_jacobian_circular(
            mlorbit.to_state(elements._replace(e=0.0), scale)
        ),
    }
    return {
        name: float(np.max(np.abs(values - table[name]) / np.maximum(np.abs(table[name]), 1)))
        for name, values in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orbits", type=int, default=1000)
    count = parser.parse_args().orbits
    state, scale = mlorbit.LensState(1.1, 0.4, 0.2, 0.5, -0.3, 1.0), mlorbit.LensScale(0.5, 2.5)
    for node, (found, largest) in ranks(count).items():
        print(f"d(e, a, tau, {node}, inc, arg_peri) / d({', '.join(_COLUMNS)}), for one orbit:")
        print(np.array2string(map_derivative(state, scale, node), precision=3, suppress_small=True))
        print(f"{count} orbits: rank {found}, largest entry for alpha0 {largest:.3g}\n")
    print(f"The closed form's relative difference on {count} orbits, from")
    for name, errors in closed_form_errors(count).items():
        print(f"  {name}: median {np.median(errors):.1e}, largest {errors.max():.1e}")
    print(f"The reference table: largest difference {max(table_errors().values()):.1e}")


if __name__ == "__main__":
    main()
