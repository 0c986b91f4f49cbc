import pytest

from mlorbit import InputError
from mlorbit.base.toml_yaml import read_toml, read_yaml
from mlorbit.tables.reader import read_table

LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


def table(path):
    return read_table(path, bool)


@pytest.mark.parametrize(
    "reader, text, message",
    [
        (read_toml, "a = " + "[" * 5000 + "]" * 5000, "line 1: nested more than"),
        (read_toml, "a = " + "{b = " * 5000, "nested more than"),
        (read_toml, "\n" + "a." * 5000 + "a = 1", "line 2: nested more than"),
        (read_toml, "a = " + "9" * 5000, "not valid TOML"),
        (read_toml, "# comment\n" * 200_000, "limit of 1 MiB"),
        (read_yaml, "a: " + "[" * 5000 + "]" * 5000, "nested more than"),
        (read_yaml, "- " * 5000 + "1", "nested more than"),
        (read_yaml, LAUGHS, "values, the limit"),
        (table, "# %ECSV 1.0\n# a: " + "[" * 5000 + "\na b\n1 2\n", "nested more than"),
        (table, "1" * 60_000, "line 1: longer than the limit"),
        (table, "1 2\n" + " " * 200_000, "line 2: longer than the limit"),
        (table, "1" * 49_000 + "x\n", "no rows"),
        (table, "1 " * 20_000, "columns, which is the limit"),
        (table, "a" + " " * 49_000 + "b\n1 2\n1\n", "line 3: 1 fields"),
    ],
    ids=range(14),
)
def test_input_past_a_limit_gets_one_line(tmp_path, reader, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        reader(tmp_path / "file")
    assert "\n" not in str(caught.value)


def test_brackets_in_text_are_no_nesting(tmp_path):
    (tmp_path / "file").write_text(f'a = "{"[." * 100}" # {"[" * 100}\nb = [{"1.5, " * 100}]\n')
    assert len(read_toml(tmp_path / "file")["b"]) == 100
