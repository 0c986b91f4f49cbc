"""Any table, written in any supported way, reads back the same or is refused with a cause."""

import gzip

import numpy as np
import pytest

from mlorbit import InputError
from mlorbit.tables.reader import read_table

WORDS = ["I", "LCO", "Siding Spring", "1m0-04", "a b c", "2022-05-01 01:02:03", "é", "x,y", "e"]
TITLES = ["Photometry of 2019, night 3", "OGLE-2019-BLG-0033", "# made 2020 1 2", "", "% a note"]


def random_table(rng):
    """Names, numbers (NaN in an empty cell or a column of text), and the columns of text."""
    length, numeric, texts = rng.integers(1, 40), rng.integers(2, 8), rng.integers(0, 6)
    values = rng.normal(size=(length, numeric + texts))
    values = (values * 10.0 ** rng.integers(-5, 8, values.shape[1])).round(rng.integers(1, 12))
    words = {k: rng.choice(WORDS, length) for k in rng.permutation(numeric + texts)[:texts]}
    values[:, list(words)] = np.nan
    if numeric > 2 and length > 5:
        column = rng.choice([k for k in range(values.shape[1]) if k not in words])
        values[rng.choice(length, 2), column] = np.nan
    return [f"col{k}" for k in range(values.shape[1])], values, words


def written(rng, names, values, words):
    delimiter = rng.choice([",", ", ", ";", "\t", " ", "   ", "|"])
    mark = "," if "," not in delimiter and rng.random() < 0.3 else "."
    empty = "nan" if " " in delimiter else rng.choice(["", "NA", "null"])

    def cell(row, column):
        if column in words:
            text = words[column][row]
            return f'"{text}"' if delimiter[0] in text or rng.random() < 0.1 else text
        value = float(values[row, column])
        return empty if np.isnan(value) else repr(value).replace(".", mark)

    has_header = rng.random() < 0.7
    lines = list(rng.choice(TITLES, rng.integers(3) * has_header))
    lines += [rng.choice(["", "# "]) + delimiter.join(names)] * has_header
    for row in range(len(values)):
        lines += [delimiter.join(cell(row, k) for k in range(len(names)))]
        lines += [rng.choice(["", "# clouds"])] * (rng.random() < 0.05)
    ending = rng.choice(["\n", "\r\n", "\r"])
    content = (ending.join(lines) + ending).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content) if rng.random() < 0.1 else content, has_header


def reads_back(path, seed):
    """False if the table is refused."""
    rng = np.random.default_rng(seed)
    names, values, words = random_table(rng)
    content, has_header = written(rng, names, values, words)
    path.write_bytes(content)
    try:
        found = read_table(path, lambda name: name.startswith("col"), words=True)
    except InputError as error:
        assert str(error).startswith(str(path))
        return False
    np.testing.assert_array_equal(found.values, values, f"seed {seed}")
    assert found.names == (names if has_header else None), seed
    for column, expected in words.items():
        assert found.cells(column).tolist() == expected.tolist(), seed
    return True


@pytest.mark.parametrize("block", range(4))
def test_random_tables(tmp_path, block):
    assert sum(reads_back(tmp_path / "table", 250 * block + k) for k in range(250)) >= 245
