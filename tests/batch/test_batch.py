"""Batches on this machine."""

import json
import re
import socket

import pytest
from astropy.table import Table
from helpers import CONFIG, run, write_event

import mlorbit
from mlorbit.batch import local
from mlorbit.batch.job import Job, failure, folder_name
from mlorbit.batch.worker import run_job
from mlorbit.config.batch_jobs import jobs_of_configs, jobs_of_table
from mlorbit.report.batch import write_batch

QUICK = CONFIG.replace("max_steps = 40", "max_steps = 10")
HOSTILE = '../<script>alert(1)</script> "a", #b'


def configs(folder, **changes):
    write_event(folder)
    for name, extra in changes.items():
        (folder / f"{name}.toml").write_text(
            QUICK.replace("rivals = false", f"rivals = false\n{extra}")
        )
    return [folder / f"{name}.toml" for name in changes]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_bad_file_or_a_crash_fails_that_event_alone_and_the_rest_stay_untouched(tmp_path):
    (tmp_path / "crash.py").write_text("import os\nos.kill(os.getpid(), 9)\n")
    files = configs(tmp_path, good="", typo="moton = 1", crash='log_prior = "crash.py:f"')
    status, out, _ = run("batch", *files, "-o", tmp_path / "out", "--workers", "1", "--quiet")
    table = Table.read(tmp_path / "out" / "events.ecsv")
    assert status == 1 and "2 failed, 1 not converged" in out
    assert list(table["name"]) == ["good", "typo", "crash"]
    assert list(table["status"]) == ["not converged", "failed", "failed"]
    assert "moton" in table["message"][1] and "signal 9" in table["message"][2]
    summary = json.loads((tmp_path / "out" / "good" / "summary.json").read_text())
    assert table["chi2"][0] == summary["chi2"] and "NOT converged" in table["warnings"][0]
    assert table["period"][0] == summary["quantities"]["period"]["median"]
    assert 'src="good/light_curve.png"' in (tmp_path / "out" / "index.html").read_text()

    before = stamps(tmp_path / "out" / "good")
    assert run("batch", files[0], "-o", tmp_path / "out", "--scheduler", "unused")[0] == 0
    assert stamps(tmp_path / "out" / "good") == before
    files[0].write_text(files[0].read_text().replace("steps = 10", "steps = 20"))
    assert jobs_of_configs(files[:1], tmp_path / "out")[0].finished() is None


def test_the_table_is_written_while_the_batch_runs(tmp_path, monkeypatch):
    def first_then_stop(jobs, workers, timeout):
        yield jobs[0], failure("no such file")
        raise KeyboardInterrupt

    monkeypatch.setattr(local, "run_jobs", first_then_stop)
    assert run("batch", *configs(tmp_path, one="", two=""), "-o", tmp_path / "out")[0] != 0
    assert list(Table.read(tmp_path / "out" / "events.ecsv")["status"]) == ["failed", "waiting"]
    assert "1 failed, 1 waiting" in (tmp_path / "out" / "index.html").read_text()


def test_a_hang_ends_at_the_time_limit(tmp_path):
    (tmp_path / "hang.py").write_text("while True:\n    pass\n")
    (job,) = jobs_of_configs(configs(tmp_path, hang='log_prior = "hang.py:f"'), tmp_path)
    outcome = run_job(job, 3.0)
    assert outcome["status"] == "failed" and "did not end within" in outcome["message"]


@pytest.mark.parametrize("mark", [",", "\t", ";"])
def test_a_template_and_a_table(tmp_path, mark):
    for name in ("a1.dat", "a2.dat", "b 1.dat"):
        (tmp_path / name).write_text("1 2 3")
    (tmp_path / "t.toml").write_text('[[data]]\nformat = "ogle"\n[model]\nmotion = "linear"\n')
    rows = [["Name", "RA", "Dec", "Files"], ["007", "270.1", "-29.5", "a*.dat"]]
    rows += [["B", "18:00:00", "-29:00:00", "b 1.dat"], ["C", "", "", "none.dat"]]
    text = "Our events\n\n" + "\r\n".join(mark.join(row) for row in rows)
    (tmp_path / "events.csv").write_text(text, encoding="utf-8-sig")
    first, second, third = jobs_of_table(tmp_path / "t.toml", tmp_path / "events.csv", tmp_path)
    assert first.config["event"] == {"name": "007", "coords": "270.1 -29.5"}
    assert first.config["data"] == [
        {"format": "ogle", "file": str(tmp_path / name)} for name in ("a1.dat", "a2.dat")
    ]
    assert second.config["data"][0]["file"].endswith("b 1.dat") and not second.fault
    assert "line 6" in third.fault and "none.dat" in third.fault


@pytest.mark.parametrize("name", [HOSTILE, "..", "/etc", "#x", "a\nb", "événement"])
def test_names_stay_text_and_inside_the_folder(tmp_path, name):
    folder = tmp_path / folder_name(name)
    assert folder.resolve().parent == tmp_path and folder.name != folder_name(name + "?")
    write_batch(
        tmp_path, [(Job(name, str(folder)), {"status": "failed", "message": name, "seconds": 0})]
    )
    assert Table.read(tmp_path / "events.ecsv")["name"][0] == name.replace("\n", " ")
    assert "<script" not in (tmp_path / "index.html").read_text()


def test_bad_options_and_a_user_s_own_page_are_refused(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    for extra, words in (([], "not a batch's own"), (["--timeout", "0"], "--timeout")):
        status, _, said = run("batch", "a.toml", "-o", tmp_path, *extra)
        assert status == 2 and words in said
    assert "twice" in run("batch", "a.toml", "./a.toml", "-o", tmp_path / "new")[2]
    assert (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.slow
def test_a_batch_knows_its_inputs_by_their_contents_and_sets_old_fits_aside(inputs, monkeypatch):
    home, fit = inputs / "batch", inputs / "batch" / "out" / "ev1"
    (home / "emcee.py").write_text("raise SystemExit('a script of my own')\n")
    (home / "helper.py").write_text("SLOPE = 0.0\n")
    (home / "p.py").write_text("import helper\ndef f(p): return helper.SLOPE * p['q']\n")
    monkeypatch.setattr(socket.socket, "bind", None)  # it may open no port

    def batch(where, prefix):
        where.mkdir(exist_ok=True)
        monkeypatch.chdir(where)
        words = f"{prefix}template.toml --events {prefix}events.csv -o {prefix}out --quiet"
        status, out, _ = run("batch", *words.split())
        assert status == 0, out
        return Table.read(home / "out" / "events.ecsv")[0]

    first, before = batch(home, ""), stamps(fit)
    assert batch(inputs / "sister", "../batch/")["chi2"] == first["chi2"] and stamps(fit) == before
    chain = (fit / "chain.h5").read_bytes()
    with open(home / "survey.dat", "a") as file:
        file.write("10999.0 16.95 0.005\n")
    assert batch(home, "")["points"] == first["points"] + 1
    assert (fit / "earlier_1" / "chain.h5").read_bytes() == chain
    (job,) = jobs_of_table(home / "template.toml", home / "events.csv", home / "out")
    assert job.finished() and not job.has_other_code()
    (home / "helper.py").write_text("SLOPE = 1.0\n")
    (job,) = jobs_of_table(home / "template.toml", home / "events.csv", home / "out")
    assert not job.finished() and job.has_other_code()


def test_a_list_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "a.dat").write_text("1 2 3")
    (tmp_path / "t.toml").write_text("[[data]]\n")
    rows = [
        "Event name;RA;Dec (deg);t_ref;Files",
        ";hours;deg;HJD;",
        "#1;18,01;\u221229,5;8660,5;a.dat",
    ]
    rows += ["# a remark", "#old;18;-29;;a.dat", "=1+1;18;-29;;a.dat"]
    (tmp_path / "events.csv").write_text("\n".join(rows), encoding="utf-16")
    with pytest.warns(mlorbit.MlorbitWarning, match="line 5 is taken for a comment"):
        jobs = jobs_of_table(tmp_path / "t.toml", tmp_path / "events.csv", tmp_path)
    event = jobs[0].config["event"]
    assert [job.name for job in jobs] == ["#1", "=1+1"] and event["t_ref"] == 8660.5
    assert [*map(float, event["coords"].split())] == pytest.approx([270.15, -29.5])
    write_batch(tmp_path, [(job, failure("@none")) for job in jobs])
    assert not re.search(r',"?[=@]', (tmp_path / "events.ecsv").read_text())
