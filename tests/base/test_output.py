import numpy as np
import pytest
from astropy.table import Table

from mlorbit import InputError
from mlorbit.base.output import provenance, read_provenance, replacing, write_table


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["out.ecsv", "out.ecsv.gz", "out.fits"])
def test_astropy_reads_tables_back_exactly(tmp_path, name):
    columns = {"a": np.array([1 / 3, np.nan, 1e-300]), "my flux": np.array([1.0, 2, np.inf])}
    write_table(tmp_path / name, columns, {"a": "AU"}, provenance("test", note='é: "#\n'))
    table = Table.read(tmp_path / name, format="ascii.ecsv" if "ecsv" in name else "fits")
    for key, values in columns.items():
        np.testing.assert_array_equal(np.ma.filled(table[key], np.nan).data, values)
    stored = table.meta.get("mlorbit") or table.meta["MLORBIT"]
    assert table["a"].unit == "AU" and read_provenance(name, stored)["note"] == 'é: "#\n'


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="newer mlorbit"):
        read_provenance("file", provenance("fit") | {"format_version": 99})
