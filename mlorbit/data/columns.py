"""Which columns of a photometry table hold the date, the measurement and its error."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mlorbit.base.dates import holds_calendar_dates
from mlorbit.base.errors import InputError, unknown
from mlorbit.base.table import TextTable

FORMATS = {
    "ogle": ["time", "mag", "mag_err"],
    "moa": ["time", "flux", "flux_err"],
    "pysis": ["time", "delta_flux", "flux_err", "mag", "mag_err"],
    "rtmodel": ["mag", "mag_err", "time"],
}
# Reductions of one measurement that a file may hold side by side, the preferred one first.
_STAGES = (
    *("", "relative", "average", "forcediffim", "norm|normali[sz]ed", "cor|corr|corrected"),
    *("cal|calib|calibrated", "inst|instrumental", "diffim|diff|difference", "[ubvrijhkgzyw]|psf"),
)
_STAGE = "(?P<stage>" + "|".join(_STAGES) + ")"
_ERROR, _MAG = "(e|err|error|sig|sigma|unc|uncertainty)", "(mag|magnitude)(psf)?"
_DATES = (  # the preferred one first
    "m?hm?jd|heliocentric(jd|julianda(y|te))",
    "m?bm?jd",
    "(obs)?m?jd|julianda(y|te)",
    "time|date|epoch|t|timestamp|dateobs|datetime",
)
_DATE_END = r"(utc|tdb|tcb|tt|mid|obs)?(\d{4,8})?"
_ROLES = {  # what a title may be, in lower case with only its letters and digits
    "time": [f"({form}){_DATE_END}" for form in _DATES],
    "mag": [_STAGE + _MAG],
    "mag_err": [_STAGE + _MAG + _ERROR, _ERROR + _STAGE + _MAG, "dmag", "merr", "sigmapsf"],
    "flux": [_STAGE + "flux"],
    "delta_flux": ["deltaflux"],
    "flux_err": [f"{_STAGE}flux{_ERROR}", f"{_ERROR}{_STAGE}flux", f"deltaflux{_ERROR}"],
    "err": [_ERROR],
}
GROUPING = ("site", "band")  # roles that `columns` can give, beside those above


class Measurement(NamedTuple):
    kind: str  # mag, flux or delta_flux
    time: int
    value: int
    error: int | None
    others: list[int]  # the same measurement from other reductions


def key_of(title: str) -> str:
    return re.sub("[^a-z0-9]", "", title[:100].lower())


def _match(title: str) -> tuple[str | None, int]:
    """The title's role, and its rank among the titles that have that role."""
    key = key_of(title)
    for role, forms in _ROLES.items():
        for rank, form in enumerate(forms):
            if found := re.fullmatch(form, key):
                stage = found.groupdict().get("stage", "")
                stages = (k for k, x in enumerate(_STAGES) if re.fullmatch(x, stage))
                return role, rank if role == "time" else next(stages)
    return None, 0


def role_of(title: str) -> str | None:
    return _match(title)[0]


def assign_roles(
    table: TextTable, format: str | None, columns: Sequence[str] | None
) -> list[tuple[str | None, int]]:
    """Each column's role and rank: as the config says, or else as the header does."""
    width = table.values.shape[1]
    in_header = [_match(title) for title in table.names or [""] * width]
    if format is not None and columns is not None:
        raise InputError(f"{table.path}: give `format` or `columns`, not both")
    if format is not None and format not in FORMATS:
        raise unknown(f"{table.path}: format", format, FORMATS)
    if format is None and columns is None:
        return in_header
    listed = FORMATS[format] if format else list(columns or ())
    for role in listed:
        if role not in (valid := (*_ROLES, *GROUPING, "-")):
            raise unknown(f"{table.path}: column", role, valid)
    if len(listed) > width:
        raise InputError(f"{table.path} has {width} columns, but {len(listed)} are named for it")
    for index, (role, (titled, _)) in enumerate(zip(listed, in_header, strict=False)):
        if format and titled and titled.removeprefix("delta_") not in role:
            raise InputError(
                f"{table.path}: format {format!r} has {role} in column {index + 1}, where the "
                f"header has {titled}; leave `format` out, or set `columns`"
            )
    return [(role, 0) for role in [*listed, *[None] * (width - len(listed))]]


def choose_columns(
    table: TextTable, roles: list[tuple[str | None, int]], use: str | None, has_floor: bool
) -> Measurement:
    """With `has_floor`, a file may lack errors."""
    if use not in (None, "mag", "flux"):
        raise unknown(f"{table.path}: use", use, ("mag", "flux"))

    def having(*wanted: str) -> list[int]:
        return [k for k, (role, _) in enumerate(roles) if role in wanted]

    def best(role: str, among: list[int]) -> int:
        order = {k: (holds_calendar_dates(table, k), roles[k][1]) for k in among}
        first, *rest = sorted(among, key=order.__getitem__)
        if rest and order[rest[0]] == order[first]:
            raise InputError(f"{table.path}: two columns could be {role}; set `columns`")
        return first

    kinds = [kind for kind in ("mag", "flux", "delta_flux") if having(kind)]
    wanted = [kind for kind in kinds if (use or "") in kind] if having("time") else []
    errors = {kind: having("mag_err" if kind == "mag" else "flux_err") for kind in wanted}
    errors = {k: found or having("err") * (len(kinds) == 1) for k, found in errors.items()}
    lacks_errors = bool(wanted) and not having("mag_err", "flux_err", "err")
    for kind in wanted:
        if errors[kind] or (lacks_errors and has_floor):
            value, error = best(kind, having(kind)), None
            if alike := [k for k in errors[kind] if roles[k][1] == roles[value][1]]:
                error = best(f"{kind}_err", alike)
            elif errors[kind]:  # it follows its measurement, where several share a title
                error = value + 1 if value + 1 in errors[kind] else best("err", errors[kind])
            others = [k for k in having(kind) if k != value]
            return Measurement(kind, best("time", having("time")), value, error, others)
    if lacks_errors:
        raise InputError(
            f"{table.path}: no column is known to hold the errors. Name it in `columns`, or give "
            "a constant error in magnitudes as `error_floor`"
        )
    header = f"the header ({', '.join(table.names)[:300]})" if table.names else "with no header, it"
    raise InputError(
        f"{table.path}: {header} does not say which columns hold the date, the "
        f"{use or 'magnitude or flux'} and its error. Set `format` ({', '.join(FORMATS)}) or "
        '`columns`, such as ["time", "mag", "mag_err"]'
    )
