"""The Python blocks of each page run in their order, and its links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, vbbl_chain, write_event

import mlorbit
from mlorbit.cli.arguments import parser
from mlorbit.config import schema
from validation.manual_figures import follow_the_walk_through

PAGES = {page.name: page for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}


def blocks(name, language):
    return re.findall(f"```{language}\n(.*?)```", PAGES[name].read_text(), re.S)


@pytest.mark.parametrize("name", sorted(name for name in PAGES if blocks(name, "python")))
def test_the_snippets_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_event(tmp_path)
    np.save("chain.npy", vbbl_chain((20, 30)))
    scope = {"__name__": "__main__", "log_likelihood": lambda p: 0.0}
    for block in blocks(name, "python"):
        exec(block, scope)
    assert "log_prob" not in scope or np.isfinite(scope["log_prob"](vbbl_chain(())))


def test_the_commands_and_configs_are_valid(tmp_path):
    commands = [
        x for name in PAGES for b in blocks(name, "sh") for x in b.replace("\\\n", "").split("\n")
    ]
    ours = [shlex.split(x, comments=True)[1:] for x in commands if x.startswith("mlorbit ")]
    assert len(ours) > 5 and all(parser().parse_args(command) for command in ours)
    write_event(tmp_path)
    (tmp_path / "shown.toml").write_text(blocks("fitting.md", "toml")[0])
    assert "sz" in mlorbit.Posterior(tmp_path / "shown.toml").names


@pytest.mark.parametrize("name", sorted(PAGES))
def test_the_links(name):
    for target in re.findall(r"\]\((?!http)([^)#]+)", PAGES[name].read_text()):
        assert (PAGES[name].parent / target).exists(), target


def test_every_public_name_and_config_key_is_described():
    assert not [x for x in mlorbit.__all__ if f"`{x}" not in PAGES["api.md"].read_text()]
    keys = [
        key
        for table in (*schema._SECTIONS.values(), schema._DATA, *schema.DATA_KINDS.values())
        for key in table
    ]
    text = "".join(
        PAGES[f"{x}.md"].read_text() for x in ("config", "data", "follow_up", "centroids")
    )
    assert not [x for x in keys if f"`{x}`" not in text]


@pytest.mark.slow
def test_the_walk_through(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow_the_walk_through()
    for name in re.findall(r"(\w+\.(?:png|tex|ecsv))", PAGES["walkthrough.md"].read_text()):
        assert Path(name).exists() or Path("event_fit", name).exists(), name
    summary = json.loads(Path("event_fit/summary.json").read_text())
    assert summary["converged"] and summary["detection"]["verdict"] == "detected"
    for name, truth in (("mass", 0.2456), ("period", 1.444), ("e", 0.35)):
        assert summary["quantities"][name]["low"] < truth < summary["quantities"][name]["high"]
