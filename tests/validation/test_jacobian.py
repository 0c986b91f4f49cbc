import numpy as np
import pytest

from validation import jacobian


def test_only_the_corrected_matrix_has_full_rank():
    found = jacobian.ranks(100)
    assert found["node_binary"] == ({5}, 0.0)
    assert found["node"] == ({6}, pytest.approx(1))


def test_the_closed_form_is_b6_and_the_misprint_is_not():
    by_lu, by_differences, misprint = jacobian.closed_form_errors(1000).values()
    assert by_lu.max() < 1e-9 and by_differences.max() < 1e-9
    assert misprint.min() > 1e-4 and np.median(misprint) > 0.5


def test_the_reference_table():
    errors = jacobian.table_errors()
    assert len(errors) == 12 and max(errors.values()) < 1e-12
