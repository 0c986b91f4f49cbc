"""A file of radial velocities, as one data set for each of its instruments."""

from pathlib import Path
from typing import Any

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.data.likelihoods.velocities import Velocities
from mlorbit.data.readers.columns import keys_of
from mlorbit.data.readers.measurements import TableOptions
from mlorbit.data.readers.orbit_data import OrbitTable
from mlorbit.data.readers.rows import Measurement
from mlorbit.data.readers.units import SPEED
from mlorbit.prior.distributions import distribution

_TITLE = "(bary|helio|h)?(radialvelocity|radvel|velocity|mnvel|rvel|vrad|vel|rv|vr)"
_BODIES, _NODES = ("primary", "secondary"), 48
# In km/s. Two suns that are 0.05 au apart, far closer than any resolved lens, span under 200.
_WIDEST, _VAGUEST = 200.0, 15.0


def read_velocities(
    file: Path,
    *,
    body: str | None = None,
    jitter: Any = 0.0,
    unit: str | None = None,
    coords: Any = None,
    **table_options: Any,
) -> list[Velocities]:
    """Read a file. docs/follow_up.md describes the arguments; the last are `TableOptions`."""
    if body not in (None, *_BODIES):
        raise unknown(f"{file}: body", body, _BODIES)
    options, plain = TableOptions(**table_options), ("time", "rv", "rv_err")
    found = OrbitTable(file, {"rv": (_TITLE, SPEED)}, options, plain=plain)
    if not found.has("rv"):
        advice = '`columns`, such as ["time", "rv", "rv_err"]'
        raise found.unclear_columns("the velocity and its error", advice)
    rows, raw = found.rows, found.raw_dates(whole_days=True)
    rows.drop_placeholders(Measurement("rv", found.time, *found.pair("rv")), raw)
    times, (values, errors) = found.read_dates(raw, coords), found.read("rv", unit)
    rows.refuse((np.abs(values) > 3000) | (errors > 300), 'too fast for km/s; is `unit` "m/s"?')
    groups = found.groups([*found.pair("rv")], by_labels=True)
    for members in groups.values():
        if rows.kept[members].sum() == 1:
            rows.drop(np.isin(np.arange(len(times)), members), "its instrument has no other")
    if not rows.kept.any():
        why = "an instrument needs 2 velocities or more, as its offset is fitted."
        raise InputError(" ".join([f"{file}: {why}", *rows.notes()]))
    own: dict[str, Any] = {"body": body or "primary", "jitters": _jitters(jitter, file)}
    read, out = f"{found.describe('rv')}; of the {own['body']}", []
    for labels, members in groups.items():
        if len(kept := members[rows.kept[members]]):
            arrays = times[kept], values[None, kept], errors[None, kept]
            out.append(Velocities(found.name(labels), file, *arrays, read, **own))
    out[0].left_out, out[0].notes = rows.lines_left_out(), rows.notes()
    if body is None:
        out[0].notes.append(
            f"{file}: the velocities are taken to be the primary's; say so with `body`."
        )
    span, error = max(np.ptp(x.values) for x in out), np.median(errors[rows.kept])
    if span > _WIDEST or error > _VAGUEST:
        out[0].notes.append(
            f"{file}: the velocities span {span:.0f} km/s, with errors of {error:.3g}. No lens "
            'moves so fast, or is measured so poorly: is `unit` "m/s"?'
        )
    elif unit is None and "mnvel" in keys_of(found.table) and "km/s" in read:
        out[0].notes.append(f"{file}: is read in km/s, but RadVel's mnvel is in m/s. Set `unit`.")
    return out


def _jitters(given: Any, file: Path) -> np.ndarray:
    if isinstance(given, bool):
        given = "loguniform(0.001, 10)" if given else 0.0
    if isinstance(given, int | float):
        values = np.array([given], dtype=float)
    else:
        values = distribution(given, f"{file}: jitter").ppf((np.arange(_NODES) + 0.5) / _NODES)
    if not 0 <= values[0] <= values[-1] < 1e6:
        raise InputError(f"{file}: jitter must be in km/s and not negative, but is {given}")
    return values
