"""The weighted, physical orbits in what mlorbit has written: a fit, or a reweighted table."""

import re
from typing import Any, NamedTuple

import numpy as np

from mlorbit.base.diagnostics import kish
from mlorbit.base.errors import InputError
from mlorbit.base.floating_point import quiet
from mlorbit.data.likelihoods.centroid_model import OTHER, SHARES, SOURCE
from mlorbit.kepler.arrays import TWO_PI
from mlorbit.lens.conventions import get_convention
from mlorbit.lens.elements import Elements, to_elements, to_state
from mlorbit.lens.parameters import PARALLAX, Values, curve_part, scale_of, state_of
from mlorbit.lens.quirks import Choices
from mlorbit.lens.state import LensState
from mlorbit.lens.translate import decode, turn_parallax
from mlorbit.lens.units import DAYS_PER_YEAR, KAPPA, short_date
from mlorbit.reweighting.chain import Chain, FitSettings
from mlorbit.reweighting.old_prior import OWN_PRIOR
from mlorbit.storage.standing import standing_of

_EVENT = ("q", "t0", "u0", "t_e", "rho", *PARALLAX)
_OF_CENTROIDS = (*SOURCE, *OTHER, *SHARES)
_OF_THE_LENS = re.compile(r"d_lens|d_source|dark_host|lens_[A-Z]\w*")


class Orbits(NamedTuple):
    """Rows that have weight. `values` holds the scale, t_ref, any state, and what else is known."""

    values: dict[str, np.ndarray]
    weights: np.ndarray
    solution: np.ndarray  # counted from 1
    symmetric: bool  # neither data nor a prior have told the mirror images apart
    coords: Any
    notes: list[str]
    verdict: str = ""  # on the motion, by the fit that they come from


@quiet
def stored_orbits(chain: Chain, fit: FitSettings, coords: Any, t_ref: float | None) -> Orbits:
    record = chain.record
    burn = record.get("burn", 0) if record.get("format") == "fit" else 0
    columns = {
        name: x[burn:].ravel() for name, x in zip(chain.names or (), chain.columns, strict=False)
    }
    _check(chain.path, columns, record)
    coords = coords or fit.coords or record.get("coords")
    own = record.get("t_ref") or None
    if t_ref is not None and own not in (None, float(short_date(t_ref, "--t-ref"))):
        raise InputError(f"{chain.path} gives its orbits at {own}, not at --t-ref {t_ref}")
    if own is None and t_ref is None:
        raise InputError(f"{chain.path} does not hold the epoch of its orbits: give --t-ref")
    has_orbit = "a" in columns or "gamma_z" in columns
    if record.get("format") == "reweight":
        values = _from_reweighted(columns, record, coords, has_orbit)
    else:
        names = (*LensState._fields * has_orbit, "mass", "r_e", "theta_e", "q3", *_EVENT)
        values = {name: columns[name] for name in (*names, *_OF_CENTROIDS) if name in columns}
        values |= curve_part(columns, "static")
    values |= {name: x for name, x in columns.items() if _OF_THE_LENS.fullmatch(name)}
    if not isinstance(own, str):  # which names a column of epochs
        values["t_ref"] = np.full(len(values["mass"]), short_date(own or t_ref, "--t-ref"))
    if "q" not in values:
        raise InputError(f"{chain.path} lacks the mass ratio q; give it to reweight with --fixed")
    if "theta_e" not in values and set(PARALLAX) <= set(values):
        values["theta_e"] = KAPPA * values["mass"] * np.hypot(values["pi_e_n"], values["pi_e_e"])
    weights = columns.get("weight", np.ones(len(values["mass"])))
    size = to_elements(state_of(values), scale_of(values)).a if has_orbit else values["mass"]
    rows = (weights > 0) & np.isfinite(size + weights)
    if not rows.any():
        raise InputError(f"{chain.path} holds no bound orbit that has weight")
    notes = chain.notes + [f"When {chain.path} was made: {x}" for x in record.get("warnings", ())]
    if record.get("converged") is False:
        notes.append(f"{chain.path} has NOT converged.")
    return Orbits(
        {name: x[rows] for name, x in values.items()},
        weights[rows] / weights[rows].sum(),
        columns.get("solution", np.ones(len(rows)))[rows].astype(int),
        not (
            record.get("unfolded")
            or fit.has_velocities
            or (has_orbit and _favours_an_image(record, values, weights * rows))
        ),
        coords,
        notes,
        standing_of(chain.path, record).verdict if has_orbit else "",
    )


def _favours_an_image(record: dict[str, Any], values: Values, weights: np.ndarray) -> bool:
    """Say whether a fit's own bounds or priors have made one mirror image the likelier.

    Its samples hold each image in its share. Another code's may hold one image for no such reason.
    """
    if record.get("format") not in ("fit", "samples") and record.get("old_prior") != OWN_PRIOR:
        return False
    weights, node = np.nan_to_num(weights), to_elements(state_of(values), scale_of(values)).node
    signs = values["gamma_z"], values["sz"], np.sin(node), np.cos(node)
    excess = max(abs(np.average(np.nan_to_num(np.sign(x)), weights=weights)) for x in signs)
    return bool(excess > 4 / np.sqrt(kish(weights)))


def _check(path: Any, columns: dict[str, np.ndarray], record: dict[str, Any]) -> None:
    if not record and not {*LensState._fields, "mass", "r_e"} <= set(columns):
        raise InputError(
            f"{path} is no fit or table of mlorbit's: run `mlorbit reweight` on it first"
        )
    if "mass" not in columns:
        raise InputError(
            f"{path} has no physical scale, so no velocities or angles. It needs the source's "
            "distance with theta_star or theta_e, or the Galactic prior: give them in [scale], or "
            "to `mlorbit reweight` as --d-source with --theta-star or --theta-e, or as --galaxy"
        )


def _from_reweighted(
    columns: dict[str, np.ndarray], record: dict[str, Any], coords: Any, has_orbit: bool
) -> dict[str, np.ndarray]:
    """The elements have every convention's quirks settled. The rest is in the input's columns."""
    values = {name: x for name, x in columns.items() if name in ("mass", "r_e", "theta_e")}
    if "q3" in columns:
        values |= {"q": columns["q"], "q3": columns["q3"]}
    if has_orbit:
        elements = Elements(*(columns[name] for name in Elements._fields[:6]))
        values |= to_state(elements, scale_of(values))._asdict()
        since = columns["mean_anomaly"] * columns["period"] * DAYS_PER_YEAR / TWO_PI
        values["t_ref"] = columns["t_peri"] + since
    stored = {
        name: columns.get(name, columns.get(f"input_{name}")) for name in record["parameters"]
    }
    event = decode(stored, get_convention(record["convention"]).match(stored))[0]
    if not has_orbit:
        own = record["t_ref"]
        epochs = event[own] if isinstance(own, str) else np.full(len(values["mass"]), own)
        values["t_ref"] = (
            short_date(np.nan_to_num(epochs, posinf=0, neginf=0), "t_ref") if own else epochs
        )
    choices = Choices(
        parallaxsystem=int(record["choices"].get("parallaxsystem", 1)),
        coords=coords or record["choices"].get("coords"),
    )
    event = turn_parallax(event, record["convention"], choices, np.nan_to_num(values["t_ref"]))
    event |= {name: columns[name] for name in PARALLAX if name in columns}  # drawn, or the same
    if "t0" in event:
        event["t0"] = short_date(np.nan_to_num(event["t0"], posinf=0, neginf=0), "t0")
    names = (*_EVENT, *("s0", "alpha0") * (not has_orbit))
    return values | {name: event[name] for name in names if name in event}
