"""One line of a text table: its fields, its numbers and its column titles."""

import csv
import re

_NUMBER = re.compile(
    r"[+-]?((\d+(\.\d*|,\d+)?|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A
)
_LONGEST = 400  # characters in a number or a title
# Digits grouped by no-break spaces, or by plain ones between tabs, are one field and no number.
_GROUPED = re.compile(
    r"\d([\xa0\u202f]\d{3}){1,6}(?!\d)|(?:^|(?<=\t))\d{1,3}( \d{3}){1,6}(?=([.,]\d+)?(\t|$))"
)
_BRACKETS = re.compile(r"(?:\[([^][]*)\]|\(([^()]*)\))$")
_COMMENT = ("#", "%", "!", "\\", "//")
SHEET_ERROR = re.compile(r"#(N/A|VALUE!|DIV/0!|REF!|NUM!|NAME\?|NULL!)", re.I)  # not a comment
MISSING = ("", "na", "n/a", "null", "none", "--", "...", "untrusted")  # the last is Gaia's


def is_blank(line: str) -> bool:
    """Whether the line is empty, holds only delimiters, or is a comment."""
    line = line.lstrip(' \t\n,;"\x1a\xa0\ufeff')
    return not line or (line.startswith(_COMMENT) and not SHEET_ERROR.match(line))


def uncomment(line: str) -> str:
    if "#" not in line or '"' in line or SHEET_ERROR.match(line, line.index("#")):
        return line
    return line.partition("#")[0]


def split(line: str, delimiter: str | None) -> list[str]:
    """The fields of a line, unquoted; `None` stands for any white space."""
    line = line.replace("\u2212", "-")
    if delimiter is None and ("\t" in line or not line.isascii()):
        line = _GROUPED.sub(lambda found: "_".join(found[0].split()), line)
    if '"' in line:
        text = line.rstrip("\n") if delimiter else " ".join(line.split())
        try:
            fields = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
            return [field.strip() for field in fields]
        except csv.Error:
            pass
    return [field.strip() for field in line.split(delimiter)]


def number(field: str) -> float | None:
    """The value of a field, which may have a decimal comma or a Fortran D exponent."""
    if len(field) > _LONGEST or not _NUMBER.fullmatch(field):
        return None
    return float(field.lower().replace(",", ".").replace("d", "e"))


def count_numbers(fields: list[str]) -> int:
    return sum(number(field) is not None for field in fields)


def sniff(line: str) -> tuple[bool, str | None]:
    """Whether most of this line is numbers, and the delimiter that best makes it so."""
    best, choice = 0.0, None
    for delimiter in (";", None, ",", "\t", "|"):
        fields = split(line, delimiter)
        count = count_numbers(fields)
        if count >= 2 and 2 * count >= sum(map(bool, fields)) and count / len(fields) > best:
            best, choice = count / len(fields), delimiter
    return best > 0, choice


def titles(line: str, delimiter: str | None) -> list[list[tuple[str, str]]]:
    """Return each way of reading a line as its columns' (name, unit), the likeliest first."""
    line = re.sub(r" {3,}", "  ", line.strip("\n ").lstrip("#%! "))
    # RTModel lists optional columns in brackets after the three that it needs.
    line = re.sub(r"\s\s\[\w{1,40}\s\s.*", "", line)
    ways = [split(line.strip().strip("|"), "|")]
    ways += [split(line, mark) for mark in dict.fromkeys((delimiter, "\t", ",", ";")) if mark]
    # A unit in brackets, or a date's offset, belongs to the word before it.
    joined = re.sub(r" (?=[\[(])", "", " ".join(line.split()))
    joined = re.sub(r" ?([-+\u2212\u2013]) ?(?=\d[\d,]{3})", r"\1", joined)
    ways.append(split(joined, None))
    ways.append(re.split(r"\s\s+|\t|,\s", line.strip()))  # titles of several words, spaced widely
    return [[name_and_unit(title.strip()) for title in way] for way in ways]


def name_and_unit(title: str) -> tuple[str, str]:
    found = _BRACKETS.search(title) if len(title) < _LONGEST else None
    if not found:
        return title, ""
    name, inside = title[: found.start()].strip(), (found[1] or found[2] or "").strip()
    return (f"{name}_{inside}", "") if name.lower() in ("ln", "log", "log10") else (name, inside)
