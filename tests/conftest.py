import os
import shutil
from pathlib import Path

import pytest

# The tests run side by side, and so do the processes that they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of real data that docs/contributing.md describes."""
    folder = os.environ.get("MLORBIT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MLORBIT_TEST_DATA does not name a folder")
    return Path(folder).absolute()


@pytest.fixture
def surveys(tmp_path, monkeypatch):
    """A working folder with configs of one event, each with a file in another layout."""
    folder = shutil.copytree(Path(__file__).parent / "fixtures" / "surveys", tmp_path / "surveys")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """A working folder with small files in the layouts of surveys and of other codes."""
    folder = shutil.copytree(Path(__file__).parent / "fixtures" / "inputs", tmp_path / "inputs")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(scope="module", autouse=True)
def quick_reports(request):
    """Tests of other matters build the plots without rendering them, and fit no single lens."""
    from matplotlib.figure import Figure

    from mlorbit.fit import comparison

    folder = Path(request.path).parent.name
    with pytest.MonkeyPatch.context() as patch:
        if folder in ("fit", "search", "project", "population", "data", "reweighting"):
            save = Figure.savefig
            patch.setattr(Figure, "savefig", lambda _, *a, **k: save(Figure((0.1, 0.1)), *a, **k))
        if folder != "report":
            patch.setattr(comparison, "_single_lenses", lambda *_: [])
        yield
