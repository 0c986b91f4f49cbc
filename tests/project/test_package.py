import ast
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, slow, vbbl_chain

LAYERS = [
    "base",
    "tables",
    "kepler",
    "lens",
    "curve prior",
    "data",
    "sampling",
    "model",
    "search",
    "storage",
    "fit reweighting population batch",
    "report",
    "config",
    "api",
    "cli",
]


def test_imports_point_down_the_layers():
    level = {name: index for index, names in enumerate(LAYERS) for name in names.split()}
    for file in (ROOT / "mlorbit").glob("*/**/*.py"):
        own = file.relative_to(ROOT).parts[1]
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mlorbit."):
                other = node.module.split(".")[1]
                assert other == own or level[other] < level[own], f"{file} imports {node.module}"


def test_only_the_entry_points_import_the_config():
    for file in (ROOT / "mlorbit").rglob("*.py"):
        if file.relative_to(ROOT).parts[1] not in ("config", "api", "cli"):
            assert "mlorbit.config" not in file.read_text(), file


def test_the_public_names_load_without_any_extra():
    code = (
        "import sys, mlorbit; [getattr(mlorbit, name) for name in mlorbit.__all__]; "
        "mlorbit.OrbitPrior().sample(3, mlorbit.LensScale(1, 1)); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mlorbit.fit.run" in loaded
    assert not {"jax", "numpyro", "mpi4py", "VBMicrolensing", "distributed"} & set(loaded)


@pytest.mark.parametrize("route", ["wheel", slow("git")])
def test_it_works_when_installed_elsewhere(tmp_path, route):
    def call(*command, **options):
        return subprocess.check_output(command, cwd=tmp_path, text=True, **options)

    source, pip = tmp_path / "source", [sys.executable, "-m", "pip", "--quiet"]
    shutil.copytree(ROOT / "mlorbit", source / "mlorbit", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    if route == "wheel":
        call(*pip, "wheel", *offline, source)
        package = next(tmp_path.glob("*.whl"))
    else:
        git = "git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"
        for step in (["init"], ["add", "."], ["commit", "-m", "test"]):
            call(*git, *step)
        package = f"git+{source.as_uri()}"
    call(*pip, "install", *offline, "--target", "site", package)

    np.save(tmp_path / "chain.npy", vbbl_chain((300,)))
    env = {"PYTHONPATH": str(tmp_path / "site"), "HOME": str(tmp_path)}
    assert str(tmp_path) in call(sys.executable, "-c", "import mlorbit; print(mlorbit)", env=env)
    shown = call("site/bin/mlorbit", "reweight", "chain.npy", "--convention", "vbbl", env=env)
    assert "Effective sample size" in shown
