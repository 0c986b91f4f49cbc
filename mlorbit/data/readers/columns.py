"""What the columns of a table of measurements hold, by their titles or by the user's word."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from mlorbit.base.errors import InputError, unknown
from mlorbit.tables.dates import holds_calendar_dates
from mlorbit.tables.reader import TextTable

# For each role, patterns of the titles that have it, the preferred one first. They are matched
# against `key_of(title)`.
Titles = Mapping[str, Sequence[str]]
Role = tuple[str | None, int]  # and its rank among the titles that have that role

ERROR = "(e|err|error|sig|sigma|unc|uncertainty)"
_PREFIX = re.compile(r"(\w+[./])+(?=[A-Za-z])|[A-Za-z0-9]+_")
_SHARED = 3  # titles that must have a prefix, for it to name their table
GROUPING = ("site", "band")  # roles that only the user gives
_DATES = (
    "m?hm?jd|heliocentric(jd|julianda(y|te))",
    "m?bm?jd|barycentric(jd|julianda(y|te))",
    "(obs|expmidpt|midpoint|mid)?m?jd|rjd|julianda(y|te)",
    "time|date|epoch|t|timestamp|dateobs|datetime|midpoint",
)
TIME_TITLES = [rf"({form})(utc|tdb|tcb|tt|tai|mid|obs)?(\d{{4,8}})?" for form in _DATES]
# Titles whose meaning only the rest of a survey's header settles: its marks, and their synonyms.
_SURVEYS = (
    ({"ujy", "dujy"}, {"m": "mag", "dm": "magerr", "f": "filter", "err": "bad"}),  # ATLAS
    ({"gtransittime"}, {f"gtransit{x}": x for x in ("time", "flux", "fluxerror", "mag")}),  # Gaia
)


def key_of(title: str) -> str:
    """Reduce a title to its letters and digits, in lower case, less any prefix such as "i:"."""
    title = re.sub(r"^\w+:+(?=[A-Za-z])", "", title[:100])
    return re.sub("[^a-z0-9]", "", re.sub("[µμ]", "u", title).lower())


def _without_table_names(titles: list[str]) -> list[str]:
    """Take off a prefix that names a table, as in "candidate.magpsf".

    It must be shared by several titles, unlike that of "mag.err". With an underscore, by all.
    """
    prefixes = [found[0] if (found := _PREFIX.match(x[:100])) else "" for x in titles]
    counts, out = Counter(prefixes), []
    for title, prefix in zip(titles, prefixes, strict=True):
        least = max(len(titles), _SHARED) if prefix.endswith("_") else _SHARED
        is_table = counts[prefix] >= least and key_of(prefix) not in ("mag", "flux")
        out.append(title.removeprefix(prefix) if is_table else title)
    return out


def keys_of(table: TextTable) -> list[str]:
    """Return the key of each column's title, with a survey's own titles in their usual forms."""
    keys = [key_of(title) for title in _without_table_names(table.names or [])]
    synonyms = next((names for marks, names in _SURVEYS if marks <= {*keys}), {})
    return [synonyms.get(key, key) for key in keys]


def match(titles: Titles, key: str) -> Role:
    for role, forms in titles.items():
        for rank, form in enumerate(forms):
            if re.fullmatch(form, key):
                return role, rank
    return None, 0


def assign_roles(table: TextTable, titles: Titles, listed: Sequence[str] | None) -> list[Role]:
    """Return each column's role: as the user lists them, or else as the header says."""
    width = table.values.shape[1]
    if listed is None:
        return [match(titles, key) for key in keys_of(table) or [""] * width]
    for role in listed:
        if role not in (valid := (*titles, *GROUPING, "-")):
            raise unknown(f"{table.path}: column", role, valid)
    if len(listed) > width:
        raise InputError(f"{table.path} has {width} columns, but {len(listed)} are named for it")
    return [(role, 0) for role in [*listed, *[None] * (width - len(listed))]]


def filled_share(table: TextTable, column: int) -> float:
    """Return the share of the rows that have a number, or a calendar date, in this column."""
    if holds_calendar_dates(table, column):
        return 1.0
    return float(np.isfinite(table.values[:, column]).mean())


def best_column(table: TextTable, roles: list[Role], among: list[int]) -> int:
    """Choose among columns of one role by their ranks. One with many empty cells comes last."""
    shares = {k: filled_share(table, k) for k in among}
    order = {
        k: (shares[k] < 0.9 * max(shares.values()), holds_calendar_dates(table, k), roles[k][1])
        for k in among
    }
    first, *rest = sorted(among, key=order.__getitem__)
    if rest and order[rest[0]] == order[first]:
        raise InputError(f"{table.path}: two columns could be {roles[first][0]}; set `columns`")
    return first
