import gzip
import re

import numpy as np
import pytest
from astropy.table import Table

from mlorbit import InputError
from mlorbit.base import text
from mlorbit.tables import reader as table
from mlorbit.tables.reader import read_table

VALUES = np.array([[8689.25, 15.125, 0.0125], [8690.5, -15.25, 0.025], [8691.75, 15.5, 0.0375]])
CLEAN = "time,mag,err\n" + "".join(",".join(map(str, row)) + "\n" for row in VALUES)
FORTRAN = "time mag err\n" + "".join(" ".join(f"{x:.8E}" for x in row) + "\n" for row in VALUES)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("# séance\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quotes": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "Fortran": FORTRAN.replace("E", "D"),
    "capitals": CLEAN.upper(),
    "title": "Photometry of 2019, night 3\n\n" + CLEAN,
    "comments": "# " + CLEAN.replace("\n8690", "\n# clouds\n8690"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "no last newline": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


def read(tmp_path, content):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "table", lambda name: name.lower() in ("time", "mag", "err"))


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_table(tmp_path, form):
    found = read(tmp_path, SAVED[form])
    assert np.array_equal(found.values, VALUES) and not found.notes
    assert [name.lower() for name in found.names] == ["time", "mag", "err"]


@pytest.mark.parametrize("format", ["ipac", "ecsv"])
def test_what_astropy_writes_keeps_its_units(tmp_path, format):
    written = Table(VALUES, names=["time", "mag", "err"], units=["d", "mag", "mmag"])
    written.write(tmp_path / "table", format=f"ascii.{format}")
    found = read(tmp_path, (tmp_path / "table").read_bytes())
    assert np.array_equal(found.values, VALUES) and found.units == ["d", "mag", "mmag"]


@pytest.mark.parametrize("seed", range(10))
def test_random_numbers_come_back_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 60), rng.integers(2, 16)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, shape)
    delimiter, mark = [(",", "."), (";", ","), ("\t", ","), (" ", "."), ("|", ".")][seed % 5]
    rows = (delimiter.join(repr(x).replace(".", mark) for x in row) for row in values.tolist())
    assert np.array_equal(read(tmp_path, "\n".join(rows) + "\n").values, values)


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN[:-9], "line 4: 2 fields.*cut short"),
        (CLEAN.replace("-15.25", "1,2"), "line 3: 4 fields"),
        (CLEAN.replace("15.125,0.0125", "x,y"), "line 2: expected 3 numbers"),
        (CLEAN.replace(",", ";").replace("8690.5", "8,690"), "decimal points and commas"),
        (SAVED["gzip"][:-12], "cut short"),
        (b"", "no rows"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_last_number_that_is_cut_short_is_reported(tmp_path):
    assert "line 4" in read(tmp_path, FORTRAN[:-7]).notes[0]


def test_the_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_VALUES", 8)
    with pytest.raises(InputError, match="over 8 numbers"):
        read(tmp_path, CLEAN)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 20)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path, CLEAN)
