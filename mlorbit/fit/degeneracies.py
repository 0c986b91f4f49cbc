"""Starting points for the solutions that are known to mimic a given one."""

import math
from collections.abc import Callable

import numpy as np

from mlorbit.lens.solution import PARALLAX

Start = dict[str, float]
Shift = Callable[[float], complex]  # of the source at a date, in (tau, u), for a parallax of (1, 0)
_SCALED = ("rho", *PARALLAX)  # with the Einstein radius


def mimics(
    p: Start, t_ref: float, ground: Shift | None, satellite: complex | None, s0_free: bool
) -> dict[str, Start]:
    """By name. `ground` is None without parallax; `satellite` is its shift while it observes."""
    shapes = {"": p, "close/wide": _close_or_wide(p)} if s0_free else {"": p}
    if s0_free and (other := _inner_or_outer(p)) is not None:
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
    """The lens reflected in its axis, and the parallax in the Earth's acceleration, if given
    (Skowron et al. 2011, appendix A)."""
    out = p | {name: -p[name] for name in ("u0", "alpha0", "gamma_perp") if name in p}
    return out if pull is None else _with_parallax(out, (_parallax(p) * pull).conjugate() / pull)


def _seen_at(p: Start, place: complex, shift: complex) -> Start:
    """With the parallax that puts the satellite's source here (Refsdal 1966, MNRAS 134, 315)."""
    return _with_parallax(p, (place - complex(0, p["u0"])) / shift)


def _moved(p: Start, s0: float, origin: float, new_origin: float, zoom: float) -> Start:
    """At another separation, with the same path about a point of the axis, magnified by `zoom`."""
    heading = complex(math.cos(p["alpha0"]), math.sin(p["alpha0"]))
    # The source is at -heading (tau + i u0), from the centre of mass.
    lens = zoom * complex(0, p["u0"]) + (zoom * origin - new_origin) / heading
    t_e = p["t_e"] / zoom
    out = p | {"s0": s0, "u0": lens.imag, "t_e": t_e, "t0": p["t0"] - lens.real * t_e}
    out |= {name: p[name] * zoom for name in _SCALED if name in p}
    if "sz" in p:
        out["sz"] = p["sz"] * s0 / p["s0"]
    if (s0 > 1) != (p["s0"] > 1):  # the caustic grows as the bodies approach the Einstein ring
        out |= {name: -p[name] for name in ("gamma_par", "sz") if name in p}
    return out


def _heavier_body(s: float, q: float) -> float:
    return -s * q / (1 + q) if q <= 1 else s / (1 + q)


def _close_or_wide(p: Start) -> Start:
    """The lens whose shear is this one's quadrupole (Dominik 1999, A&A 349, 108)."""
    s, q = p["s0"], p["q"]
    heavy = max(q, 1.0) / (1 + q)
    other = 1 / (s * math.sqrt(heavy))

    def centre(s: float) -> float:
        return _heavier_body(max(s - 1 / s, 0.0), q)

    zoom = math.sqrt(heavy) ** (1 if other > s else -1)
    return _moved(p, other, centre(s), centre(other), zoom)


def _inner_or_outer(p: Start) -> Start | None:
    """The planet whose caustic is as far on the path's other side (Zhang et al. 2022, Nat. Astron.
    6, 782). None for a stellar binary, or a path that runs along the axis."""
    s, q = p["s0"], p["q"]
    if 0.1 < q < 10 or abs(math.sin(p["alpha0"])) < 1e-3:
        return None
    host = _heavier_body(s, q)
    crossing = (p["u0"] / math.sin(p["alpha0"]) - host) * np.sign(1 - q)
    caustic = 2 * crossing - (s - 1 / s)
    other = float(caustic + math.hypot(caustic, 2)) / 2
    return _moved(p, other, host, _heavier_body(other, q), 1.0)
