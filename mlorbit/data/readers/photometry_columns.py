"""Which columns of a photometry table hold the brightness and its error."""

from mlorbit.base.errors import InputError, unknown
from mlorbit.data.readers.columns import (
    ERROR,
    TIME_TITLES,
    assign_roles,
    best_column,
    filled_share,
    keys_of,
)
from mlorbit.data.readers.measurements import Measurements
from mlorbit.data.readers.rows import Measurement
from mlorbit.tables.reader import TextTable

FORMATS = {
    "ogle": ["time", "mag", "mag_err"],
    "moa": ["time", "flux", "flux_err"],
    "pysis": ["time", "delta_flux", "flux_err", "mag", "mag_err"],
    "rtmodel": ["mag", "mag_err", "time"],
}
JANSKYS = {"njy": 1e-9, "ujy": 1e-6, "microjy": 1e-6, "mjy": 1e-3, "jy": 1.0}
# Reductions of one measurement that a file may hold side by side, the preferred one first.
_STAGES = (
    *("", "relative", "average", "forcediffim", "norm|normali[sz]ed", "cor|corr|corrected"),
    *("cal|calib|calibrated", "inst|instrumental", "diffim|diff|difference", "[ubvrijhkgzyw]|psf"),
    *("science", "psfdiff", "(measured|observed|obs)(relative)?", "tot|total|dc|apparent"),
)
_MAG, _UNIT = "(mag|magnitude)(psf)?", f"({'|'.join(JANSKYS)})?"
_AFTER = "(corr?|corrected|tot|total|dc)"  # a stage that follows the word, as in magpsf_corr
_SHORT = {"mag_err": "|dmag|merr|sigmapsf", "flux": "|ujy", "flux_err": f"|deltaflux{ERROR}|dujy"}


def _by_stage(role: str, form: str) -> list[str]:
    first, *rest = (form.replace("@", f"({stage})") for stage in _STAGES)
    return [first + _SHORT.get(role, ""), *rest]


TITLES = {
    "time": TIME_TITLES,
    "mag": [*_by_stage("mag", f"@{_MAG}"), f"{_MAG}{_AFTER}"],
    "mag_err": [
        *_by_stage("mag_err", f"@{_MAG}{ERROR}|{ERROR}@{_MAG}"),
        f"({ERROR}(psf|{_MAG})|{_MAG}{ERROR}){_AFTER}|{_MAG}{_AFTER}{ERROR}",
    ],
    "flux": _by_stage("flux", f"@flux{_UNIT}"),
    "delta_flux": ["deltaflux"],
    "flux_err": _by_stage("flux_err", f"(@flux{_UNIT}{ERROR}|{ERROR}@flux){_UNIT}"),
    "err": [ERROR],
}


def columns_of_format(table: TextTable, format: str) -> list[str]:
    """Return the roles of a named format's columns, unless the header contradicts them."""
    if format not in FORMATS:
        raise unknown(f"{table.path}: format", format, FORMATS)
    in_header = assign_roles(table, TITLES, None)
    for index, (role, (titled, _)) in enumerate(zip(FORMATS[format], in_header, strict=False)):
        if titled and titled.removeprefix("delta_") not in role:
            raise InputError(
                f"{table.path}: format {format!r} has {role} in column {index + 1}, where the "
                f"header has {titled}; leave `format` out, or set `columns`"
            )
    return FORMATS[format]


def choose_columns(found: Measurements, use: str | None, has_floor: bool) -> Measurement:
    """Choose magnitudes or fluxes, with their errors. With `has_floor`, a file may lack errors."""
    table, roles, having = found.table, found.roles, found.having
    if use not in (None, "mag", "flux"):
        raise unknown(f"{table.path}: use", use, ("mag", "flux"))
    kinds = [kind for kind in ("mag", "flux", "delta_flux") if having(kind)]
    wanted = [kind for kind in kinds if (use or "") in kind] if having("time") else []
    if "ujy" in keys_of(table):  # ATLAS's magnitudes are of differences, and lose their sign
        wanted.reverse()
    wanted.sort(key=lambda kind: not any(filled_share(table, k) for k in having(kind)))
    lacks_errors = bool(wanted) and not having("mag_err", "flux_err", "err")
    for kind in wanted:
        errors = having("mag_err" if kind == "mag" else "flux_err")
        # An error of no stated kind is that of the only measurement, or of the one before it.
        errors = errors or [k for k in having("err") if len(kinds) == 1 or k - 1 in having(kind)]
        if errors or (lacks_errors and has_floor):
            value, error = found.column(kind), None
            if alike := [k for k in errors if roles[k][1] == roles[value][1]]:
                error = best_column(table, roles, alike)
            elif errors:  # it follows its measurement, where several share a title
                error = value + 1 if value + 1 in errors else best_column(table, roles, errors)
            if others := [table.title(k) for k in having(kind) if k != value]:
                table.notes.append(
                    f"{table.path}: {table.title(value)} is used, and not {' or '.join(others)}; "
                    "`columns` chooses another."
                )
            return Measurement(kind, found.time, value, error)
    if lacks_errors:
        raise InputError(
            f"{table.path}: no column is known to hold the errors. Name it in `columns`, or give "
            "a constant error in magnitudes as `error_floor`"
        )
    advice = f'`format` ({", ".join(FORMATS)}) or `columns`, such as ["time", "mag", "mag_err"]'
    raise found.unclear_columns(f"the {use or 'magnitude or flux'} and its error", advice)
