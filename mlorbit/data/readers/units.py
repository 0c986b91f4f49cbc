"""The unit of a column of velocities or positions, from its header, the user or a comment.

A wrong unit is wrong by a factor of 1,000. So a comment counts only where it plainly states one.
"""

import re
from typing import NamedTuple

from mlorbit.base.errors import InputError
from mlorbit.data.readers.columns import ERROR, key_of
from mlorbit.tables.reader import TextTable


class Unit(NamedTuple):
    name: str
    factor: float  # to the default unit
    key: str  # a pattern for it in a title or as a stated unit; see `key_of`
    prose: str  # a pattern for it in a comment


class Quantity(NamedTuple):
    units: tuple[Unit, ...]  # the default first
    noun: str  # a pattern for what a comment may call it


def _speed(name: str, factor: float, word: str) -> Unit:
    prose = (
        rf"({name}|{word}met(er|re)s?)( ?/ ?| per )s(ec(ond)?)?|{name}[ .*]?s(\^|\*\*)?\{{?-1\}}?"
    )
    return Unit(f"{name}/s", factor, f"{name}(s1?|sec|pers)", prose)


SPEED = Quantity(
    (_speed("km", 1.0, "kilo"), _speed("m", 1e-3, ""), _speed("cm", 1e-5, "centi")),
    "(radial )?velocit(y|ies)|rvs?|v_?rad|rvel|mnvel|vel",
)
OFFSET = Quantity(
    (
        Unit("mas", 1.0, "mas|milliarcsec(onds?)?", "mas|milli-? ?arc-? ?sec(ond)?s?"),
        Unit("uas", 1e-3, "uas|microarcsec(onds?)?", "[uµμ]as|micro-? ?arc-? ?sec(ond)?s?"),
        Unit("arcsec", 1e3, "arcsec(onds?)?", "(?<!milli )(?<!micro )(?<!-)arc-? ?sec(ond)?s?"),
    ),
    "offsets?|positions?|separations?|sep|rho|astrometry|coordinates|north|east|d?(ra|dec)(off)?",
)
ANGLE = Quantity(
    (
        Unit("deg", 1.0, "deg(rees?)?", "deg(ree)?s?"),
        Unit("rad", 57.29577951308232, "rad(ians?)?", "rad(ian)?s?"),
    ),
    "(position )?angles?|pas?|theta",
)
_ERRORS = r"(1-? ?sigma )?(errors?( bars)?|errs?|uncertaint(y|ies)|sigmas?)"
_LEAD = r"((col(umn)?s?\.? ?)?\d\d?([-,] ?\d\d?)?[:.)]? |note:? )?"
_ADJECTIVES = "((the|all|both|their|its|bary\\w+|helio\\w+|relative|absolute|measured|stellar) )*"
# Such as "of the primary" or "from HARPS", but not a quantity of something else.
_OF = r"( (of|from|for|with|relative to)( (?!earth|sun|observ|system|wind)[\w+-]+){1,4}?)?"
_VERB = "( units?)?( (is|are))?( (all|both|given|listed|measured|expressed))*"
_IS_IN = _VERB + r"( in( units of)? | ?[:=(\[] ?| )"


def _named(quantity: Quantity, text: str) -> Unit | None:
    key = key_of(text)
    return next((unit for unit in quantity.units if re.fullmatch(unit.key, key)), None)


def _in_header(table: TextTable, column: int, quantity: Quantity, stems: str) -> Unit | None:
    """Return the unit in a column's header. `stems` matches titles joined to one, as rvms."""
    if stated := table.units and table.units[column].strip("-"):
        if (unit := _named(quantity, stated)) is None:
            raise InputError(f"{table.path}: {table.title(column)} cannot be in {stated!r}")
        return unit
    title = table.title(column)
    joined = re.fullmatch(f"(?:{ERROR}|s)?(?:{stems}){ERROR}?(?P<unit>.+?){ERROR}?", key_of(title))
    endings = [joined["unit"]] if joined else []
    endings += [title[found.end() :] for found in re.finditer("[_ ]", title[:100])]
    return next(filter(None, (_named(quantity, x) for x in endings)), None)


def _in_comments(table: TextTable, column: int, quantity: Quantity, is_error: bool) -> Unit | None:
    """Return the unit that a comment plainly gives for the values, or for their errors alone."""
    noun, found = f"({quantity.noun}|values|data|units?|all|everything)", set()
    subject = (
        f"({noun}[ _])?{_ERRORS}"
        if is_error
        else f"{noun}( (and|&) {_ADJECTIVES}({noun}|{_ERRORS}))*"
    )
    for clause in _clauses(table, column):
        for unit in quantity.units:
            end = rf"({unit.prose})[)\]]?( \(.*\))?"
            plain = re.fullmatch(f"{_LEAD}{_ADJECTIVES}{subject}{_OF}{_IS_IN}{end}", clause)
            if plain or (not is_error and re.fullmatch(rf"(in |[(\[])?{end}", clause)):
                found.add(unit)
    if len(found) > 1:
        raise InputError(f"{table.path}: its comments give several units; set `unit`")
    return found.pop() if found else None


def _clauses(table: TextTable, column: int) -> list[str]:
    text = "\n".join(x[:300] for x in [table.descriptions.get(column, ""), *table.preamble[:200]])
    parts = re.split(r"\n|[;|]|[.,](?= )|\.$|(?<=[)\]]) +(?=\w)", text.lower(), flags=re.M)
    return [" ".join(part.strip("#%!\\/*-\"' \t").split()) for part in parts]


def _doubt(table: TextTable, column: int, quantity: Quantity) -> None:
    """Ask for `unit` if a comment may have meant another one than the default."""
    for clause in _clauses(table, column):
        for unit in quantity.units[1:]:
            # After a number it is the unit of that number, such as a seeing or a precision.
            if re.search(rf"(?<![\w/])(?<!\d )({unit.prose})(?![\w/])", clause):
                message = f"{table.path}: the comment {clause[:80]!r} mentions {unit.name}"
                if re.search(rf"\b({quantity.noun}|units?|values)\b", clause):
                    raise InputError(f"{message}, but does not plainly state a unit; set `unit`")
                note = f"{message}, but {quantity.units[0].name} is used. Set `unit` to be sure."
                table.notes += [note] if note not in table.notes else []


def units_of(
    table: TextTable, columns: tuple[int, int], quantity: Quantity, stems: str, given: str | None
) -> tuple[Unit, Unit]:
    """Return the units of a value's column and of its error's. `given` is the user's `unit`."""
    value, error = (_in_header(table, k, quantity, stems) for k in columns)
    if given is not None:
        unit = _named(quantity, given)
        if unit is None or value not in (None, unit):
            why = "is unknown" if unit is None else "is not the one that the header gives"
            raise InputError(f"{table.path}: unit {given!r} {why}")
        return unit, error or unit
    value = value or _in_comments(table, columns[0], quantity, False)
    error = error or _in_comments(table, columns[1], quantity, True)
    if value is None and error not in (None, quantity.units[0]):
        raise InputError(f"{table.path}: only its errors have a unit; set `unit` for the values")
    if value is None:
        _doubt(table, columns[0], quantity)
        value = quantity.units[0]
    return value, error or value
