"""`mlorbit elements`."""

import math
import warnings
from argparse import Namespace

import numpy as np

from mlorbit.base.errors import InputError, MlorbitWarning
from mlorbit.lens.conventions import CONVENTIONS
from mlorbit.lens.quirks import Choices
from mlorbit.lens.rtmodel import read_best_fit
from mlorbit.lens.translate import write_parameters
from mlorbit.report.labels import shown, shown_interval, unit
from mlorbit.report.summary import MIRROR_NOTE, Folded, Interval, interval, show, text_table
from mlorbit.reweighting.one_solution import Described, describe_parameters


def _values(args: Namespace) -> tuple[dict[str, float], str]:
    if args.file is not None:
        if args.values or args.convention not in (None, "rtmodel"):
            raise InputError("--file is an RTModel fit: give no values or other convention with it")
        return read_best_fit(args.file)[0], "rtmodel"
    if not args.values or args.convention is None:
        raise InputError("give --convention and NAME=VALUE pairs, or --file")
    names = [name for name, _ in args.values]
    for name, value in args.values:
        if names.count(name) > 1 or not math.isfinite(value):
            raise InputError(f"{name} must be given once, as a finite number")
    return dict(args.values), args.convention


def _table(single: Described) -> str:
    known = {name: value for name, value in single.quantities.items() if math.isfinite(value)}
    if not known:
        return "Linear motion leaves the elements open; `mlorbit reweight` gives their posterior."
    physical = "mass" in known
    if not single.draws:
        return text_table([_row(k, v, physical) for k, v in known.items()])
    # The best fit goes in as the last row, so that it is folded as the draws are.
    folded = Folded({k: np.append(single.draws[k], v) for k, v in known.items()})
    rows = [_row(k, folded[k][-1], physical, interval(folded[k])) for k in known]
    return text_table([["", "unit", "best fit", "median, 68%", ""], *rows]) + f"\n{MIRROR_NOTE}"


def _row(name: str, value: float, physical: bool, found: Interval | None = None) -> list[str]:
    """Return one quantity's cells. An angle is in radians, as it is typed, and then in degrees."""
    cells = [name, unit(name, physical), f"{value:.8g}", *([show(found)] if found else [])]
    degrees = show(shown_interval(name, found)) if found else f"{shown(name, value):.6g}"
    return [*cells, f"({degrees} deg)" if cells[1] == "rad" else ""]


def run(args: Namespace) -> None:
    values, convention = _values(args)
    system = 1 if args.parallaxsystem is None else args.parallaxsystem
    choices = Choices(args.mulens_rotation, args.negative_gamma3, system, args.coords)
    scale = {name: getattr(args, name) for name in ("theta_star", "theta_e", "d_source")}
    single = describe_parameters(values, convention, choices, scale, args.t_ref, args.file)
    lines = [_table(single), ""]
    for name in [args.to] if args.to else CONVENTIONS:
        try:
            converted = write_parameters(single.params, name, choices)
            lines.append(f"{name}: " + " ".join(f"{k}={v + 0:.13g}" for k, v in converted.items()))
        except InputError as error:
            if args.to:
                raise
            lines.append(f"{name}: not written: {error}")
    print("\n".join(lines))
    for note in single.notes:
        warnings.warn(note, MlorbitWarning, stacklevel=1)
