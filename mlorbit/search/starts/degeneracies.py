"""Starting points for the solutions that are known to be degenerate with a given one."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mlorbit.lens.parameters import PARALLAX, heavier_body
from mlorbit.search.mode import Mode
from mlorbit.search.starts.base import StartGenerator

Start = dict[str, float]
Shift = Callable[[float], complex]  # of the source at a date, in (tau, u), for a parallax of (1, 0)
_SCALED = ("rho", "rho_2", "xi_a", "s3", *PARALLAX)  # with the Einstein radius


class Degeneracies(StartGenerator):
    rank = 1

    def other_modes(self, first: Mode) -> dict[str, np.ndarray]:
        if not first.problem.search.degeneracies:
            return {}
        model, photometry, p = first.model, first.problem.photometry, dict(first.best_params)
        # With these parameters the source's place is (tau, u), and the parallax's shift alone.
        unit = {"s0": 1.0, "q": 1.0, "u0": 0.0, "alpha0": math.pi, "rho": 0.0, "t_e": 1e8}
        unit |= {"t0": model.t_ref, "pi_e_n": 1.0}

        def shift(date: float, index: int) -> complex:
            curve = photometry.curve(np.array([date]), photometry.datasets[index])
            y1, y2, _ = curve.trajectory(unit)
            return complex(y1[0] - (date - model.t_ref) / 1e8, y2[0])

        ground, satellite = None, None
        if any(name in model.names or p.get(name) for name in PARALLAX):
            sets = list(enumerate(photometry.datasets))
            on_earth = [functools.partial(shift, index=k) for k, x in sets if x.satellite is None]
            ground = on_earth[0] if on_earth else lambda date: 1j * (date - model.t_ref) ** 2
            away = [
                shift(float(data.times[np.abs(data.times - p["t0"]).argmin()]), index)
                for index, data in sets
                if data.satellite is not None
            ]
            satellite = max(away, key=abs, default=0) or None
        found = _degenerate_starts(p, model.t_ref, ground, satellite, "s0" in model.names)
        # The satellite's u0 can differ in sign only from that of another observer.
        if len({data.satellite for data in photometry.datasets}) == 1:
            found = {name: x for name, x in found.items() if "satellite's" not in name}
        return {name: model.in_stated_turn(model.vector(x)) for name, x in found.items()}


GENERATOR = Degeneracies()


def _degenerate_starts(
    p: Start, t_ref: float, ground: Shift | None, satellite: complex | None, s0_free: bool
) -> dict[str, Start]:
    """Return the degenerate lenses by name.

    `ground` is None without parallax, and `satellite` is the satellite's shift while it observes.
    """
    shapes = {"": p, "close/wide": close_or_wide(p)} if s0_free else {"": p}
    if s0_free and (other := inner_or_outer(p)) is not None:
        shapes["inner/outer"] = other
    out: dict[str, Start] = {}
    for shape, start in shapes.items():
        sides = {"": start}
        if ground is not None:  # without parallax the other sign of u0 is the same light curve
            sides["-u0"] = _reflected(start, ground(t_ref + 1) + ground(t_ref - 1))
            sides["-u0, same parallax"] = _reflected(start, None)
        if satellite is not None:
            seen = complex(0, start["u0"]) + _parallax(start) * satellite
            if "-u0" in sides:
                sides["-u0"] = _seen_at(sides["-u0"], seen.conjugate(), satellite)
                sides["-u0, satellite's sign kept"] = _seen_at(sides["-u0"], seen, satellite)
            sides["satellite's -u0"] = _seen_at(start, seen.conjugate(), satellite)
        out |= {", ".join(filter(None, (shape, side))): x for side, x in sides.items()}
    del out[""]
    return out


def _parallax(p: Start) -> complex:
    return complex(p["pi_e_n"], -p["pi_e_e"])


def _with_parallax(p: Start, parallax: complex) -> Start:
    return p | {"pi_e_n": parallax.real, "pi_e_e": -parallax.imag}


def _reflected(p: Start, pull: complex | None) -> Start:
    """Reflect the lens in its axis, and the parallax in the Earth's acceleration, if given
    (Skowron et al. 2011, appendix A)."""
    odd = ("u0", "alpha0", "gamma_perp", "u0_2", "xi_node", "psi")
    out = p | {name: -p[name] for name in odd if name in p}
    if "xi_inc" in p:
        out["xi_inc"] = math.pi - p["xi_inc"]
    return out if pull is None else _with_parallax(out, (_parallax(p) * pull).conjugate() / pull)


def _seen_at(p: Start, place: complex, shift: complex) -> Start:
    """Set the parallax that puts the satellite's source here (Refsdal 1966, MNRAS 134, 315)."""
    return _with_parallax(p, (place - complex(0, p["u0"])) / shift)


def _moved(p: Start, s0: float, origin: float, new_origin: float, zoom: float) -> Start:
    """Change s0, and keep the path about a point of the axis, magnified by `zoom`."""
    heading = complex(math.cos(p["alpha0"]), math.sin(p["alpha0"]))
    # The source is at -heading (tau + i u0), from the centre of mass.
    lens = zoom * complex(0, p["u0"]) + (zoom * origin - new_origin) / heading
    t_e = p["t_e"] / zoom
    out = p | {"s0": s0, "u0": lens.imag, "t_e": t_e, "t0": p["t0"] - lens.real * t_e}
    out |= {name: p[name] * zoom for name in _SCALED if name in p}
    if "t0_2" in p:
        out["t0_2"] = out["t0"] + p["t0_2"] - p["t0"]
        out["u0_2"] = out["u0"] + zoom * (p["u0_2"] - p["u0"])
    if "sz" in p:
        out["sz"] = p["sz"] * s0 / p["s0"]
    if (s0 > 1) != (p["s0"] > 1):  # the caustic grows as the bodies approach the Einstein ring
        out |= {name: -p[name] for name in ("gamma_par", "sz") if name in p}
    return out


def close_or_wide(p: Start) -> Start:
    """Return the lens whose shear is this one's quadrupole (Dominik 1999, A&A 349, 108)."""
    s, q = p["s0"], p["q"]
    heavy = max(q, 1.0) / (1 + q)
    other = 1 / (s * math.sqrt(heavy))

    def centre(s: float) -> float:
        return heavier_body(max(s - 1 / s, 0.0), q)

    zoom = math.sqrt(heavy) ** (1 if other > s else -1)
    return _moved(p, other, centre(s), centre(other), zoom)


def inner_or_outer(p: Start) -> Start | None:
    """Return the planet whose caustic is as far on the path's other side (Zhang et al. 2022,
    Nat. Astron. 6, 782). None for a stellar binary, or a path that runs along the axis."""
    s, q = p["s0"], p["q"]
    if 0.1 < q < 10 or abs(math.sin(p["alpha0"])) < 1e-3:
        return None
    host = heavier_body(s, q)
    crossing = (p["u0"] / math.sin(p["alpha0"]) - host) * np.sign(1 - q)
    caustic = 2 * crossing - (s - 1 / s)
    other = float(caustic + math.hypot(caustic, 2)) / 2
    return _moved(p, other, host, heavier_body(other, q), 1.0)
