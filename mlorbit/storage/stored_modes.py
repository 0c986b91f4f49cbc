"""The modes that a search found, as the plain values that a fit's journal keeps."""

from dataclasses import asdict
from typing import Any

import numpy as np

from mlorbit.model.problem import Problem
from mlorbit.sampling.journal import from_plain, to_plain
from mlorbit.sampling.levenberg_marquardt import Optimum
from mlorbit.search.mode import Found, Mode


def as_record(found: Found) -> dict[str, Any]:
    modes = [
        {"name": mode.name, "file": mode.file, "start": mode.model.start.tolist()}
        | {"optima": [to_plain(asdict(optimum)) for optimum in mode.optima]}
        for mode in found.modes
    ]
    return found._asdict() | {"modes": modes, "dropped": dict(found.dropped)}


def from_record(record: dict[str, Any], problem: Problem) -> Found:
    """Undo `as_record`. Raises `ValueError`, `KeyError` or `TypeError` if it is damaged."""
    modes, size = [], len(problem.model.names)
    for own in record["modes"]:
        start = np.array(own["start"], float).reshape(size)
        optima = [optimum_of(from_plain(x), size) for x in own["optima"]]
        if not (optima and own["file"].removesuffix(".h5").isidentifier()):
            raise ValueError
        modes.append(Mode(str(own["name"]), problem.centred_on(start), optima, own["file"]))
    dropped = {name: float(chi2) for name, chi2 in dict(record["dropped"]).items()}
    return Found(modes, dropped, int(record["aliases_left_out"]), bool(record["is_confirmed"]))


def optimum_of(entry: dict[str, Any], size: int) -> Optimum:
    """Return the optimum that a journal's entry holds, in a model with so many parameters."""
    shapes = {"point": (size,), "steps": (size,), "curvature": (size, size)}
    arrays: dict[str, Any] = {name: np.reshape(entry[name], x) for name, x in shapes.items()}
    return Optimum(**entry | arrays)
