"""Text: CSV, ECSV and plain columns, and RTModel's best fits."""

import contextlib
from pathlib import Path

import numpy as np

from mlorbit.base.errors import InputError
from mlorbit.base.output import read_provenance
from mlorbit.lens import rtmodel
from mlorbit.lens.conventions import CONVENTIONS
from mlorbit.reweighting.chain import Chain
from mlorbit.tables.reader import read_table

_DRAWS = 20_000


def _is_parameter(name: str) -> bool:
    with contextlib.suppress(InputError):  # raised for a parameter's name that is ambiguous
        return any(convention.find(name) for convention in CONVENTIONS.values())
    return True


def read(path: Path) -> Chain:
    if rtmodel.is_best_fit(path):
        draws, notes = rtmodel.draw_best_fit(path, _DRAWS, np.random.default_rng(0))
        return Chain.from_columns(path, draws, convention="vbbl", gaussian=True, notes=notes)
    table = read_table(path, _is_parameter)
    return Chain.from_array(
        path,
        table.values,
        names=table.names,
        units=table.units,
        lines=table.lines,
        text=table.text,
        record=read_provenance(path, table.meta.get("mlorbit")),
        notes=table.notes,
    )
