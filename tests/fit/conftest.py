import pytest
from helpers import write_event


@pytest.fixture
def config(tmp_path):
    """The path of a config that fits a cheap event in a second or two."""
    return write_event(tmp_path)
