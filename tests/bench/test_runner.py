"""The runner's records, its sense of what is stale, its figures and its ablations."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pytest

from benchmarks.harness import ablation, pages, records, runner
from benchmarks.harness.records import ROOT, Records
from benchmarks.harness.suite import Entrant, Figure, Run, Suite
from benchmarks.harness.summaries import by_entrant, wins, with_error
from dfo_tune import Bayes
from dfo_tune.methods.approximation import calibration, walk


def solve(problem, seed, budget, offset=0):
    return {"loss": len(problem) + seed + offset + calibration.FORGETTING - walk.FORGETTING}


OURS, PEER = Entrant(solve), Entrant(solve, {"offset": 1}, peer=("scipy",))
TOY = Suite(
    name="toy",
    problems=["a", "bb"],
    development=["ccc", "dddd"],
    entrants={"ours": OURS, "peer": PEER},
    seeds=[100, 102],
    budget=1,
    smoke=("a", 1),
)


def filled(suite, folder):
    Records(suite, folder).add(runner.measure(suite, list(suite.runs())))
    return Records(suite, folder)


def due(suite, folder):
    return [run for group in runner.due(Records(suite, folder)) for run in group]


def test_only_missing_runs_are_due(tmp_path):
    assert len(due(TOY, tmp_path)) == 8
    filled(TOY, tmp_path)
    assert not due(TOY, tmp_path)
    assert {run.seed for run in due(replace(TOY, seeds=[100, 101, 102]), tmp_path)} == {101}


def test_a_record_names_its_commit_and_its_versions(tmp_path):
    *_, line = filled(TOY, tmp_path).path.read_text().splitlines()
    record = json.loads(line)
    assert Run(record["problem"], record["entrant"], record["seed"]) == ("bb", "peer", 102)
    assert record["values"]["loss"] == 105
    assert record["commit"] == records.commit()
    assert record["versions"]["scipy"] == __import__("scipy").__version__


@pytest.mark.parametrize(("clocked", "stale"), [(False, {"ours"}), (True, {"ours", "peer"})])
def test_our_change_reruns_a_peer_only_against_the_clock(clocked, stale, tmp_path, monkeypatch):
    filled(suite := replace(TOY, clocked=clocked), tmp_path)
    monkeypatch.setattr(records, "source_digest", lambda package: "changed")
    assert {run.entrant for run in due(suite, tmp_path)} == stale


def test_a_peers_new_version_makes_only_its_own_runs_stale(tmp_path, monkeypatch):
    filled(TOY, tmp_path)
    monkeypatch.setattr(records, "version", lambda name: "99")
    assert {run.entrant for run in due(TOY, tmp_path)} == {"peer"}


@pytest.mark.parametrize("change", [{"budget": 2}, {"revision": 2}])
def test_another_budget_or_revision_makes_all_stale(change, tmp_path):
    filled(TOY, tmp_path)
    assert len(due(replace(TOY, **change), tmp_path)) == 8


def test_comments_and_docstrings_are_no_change_to_the_code(tmp_path):
    def digest(name, text):
        (tmp_path / name).mkdir()
        (tmp_path / name / "module.py").write_text(text)
        return records.source_digest(tmp_path / name)

    plain = digest("plain", "def f():\n    return 1\n")
    assert digest("told", '"""A."""\ndef f():\n    """B."""\n    return 1  # C.\n') == plain
    assert digest("other", "def f():\n    return 2\n") != plain


def test_compacting_keeps_one_record_of_each_current_run(tmp_path):
    filled(TOY, tmp_path)
    filled(TOY, tmp_path)
    (fewer := Records(replace(TOY, problems=["a"]), tmp_path)).compact()
    assert len(fewer.path.read_text().splitlines()) == 4


def test_a_page_is_rewritten_from_the_records(tmp_path):
    def means(frame):
        return by_entrant(frame).groupby("problem").agg(with_error)

    (page := tmp_path / "README.md").write_text("A\n<!-- figure: toy -->\n| 1 |\n<!-- end -->\nB\n")
    figures = {"toy": Figure((TOY,), means)}
    with pytest.raises(LookupError, match="toy lacks 8 runs"):
        list(pages.outdated(figures, tmp_path, tmp_path))
    filled(TOY, tmp_path)
    assert list(pages.outdated(figures, tmp_path, tmp_path, write=True)) == [page]
    assert not list(pages.outdated(figures, tmp_path, tmp_path))
    assert "| a | 102.0 ± 1.0 | 103.0 ± 1.0 |" in page.read_text()
    assert "Measured with 2 seeds" in page.read_text()


def test_a_picture_is_outdated_once_its_numbers_change(tmp_path):
    def picture(offset):
        curves = pd.DataFrame({"ours": [1.0, 2 + offset]}).rename_axis("x")
        return {"toy.png": Figure((), lambda: curves)}

    (tmp_path / "README.md").touch()
    (tmp_path / "docs").mkdir()
    assert list(pages.outdated(picture(0), tmp_path, write=True))
    assert not list(pages.outdated(picture(0), tmp_path))
    assert list(pages.outdated(picture(1), tmp_path))


def test_a_tie_counts_as_half_a_win():
    index = pd.MultiIndex.from_product([["a"], [0, 1]], names=["problem", "seed"])
    ours, theirs = pd.Series([1.0, 3], index), pd.Series([2.0, 3], index)
    assert wins(ours, theirs)["a"] == (1 + 1 + 0 + 0.5) / 4
    assert wins(ours, theirs, paired=True)["a"] == (1 + 0.5) / 2


def test_an_ablation_changes_one_thing_on_the_development_problems(tmp_path):
    constant = "dfo_tune.methods.approximation.calibration.FORGETTING=9"
    suite = ablation.ablated(TOY, ["offset=-1", constant], n_seeds=2)
    frame = filled(suite, tmp_path).frame()
    assert (set(frame["problem"]), set(frame["seed"])) == ({"ccc", "dddd"}, {1, 2})
    table = ablation.comparison(frame.assign(seconds=1))
    assert table.loc["offset=-1", "Runs won against the default"].startswith("100%")
    # The module that imports the constant sees the new value too, so the two cancel.
    assert table.loc[constant, "Runs with the same loss"] == "4 of 4"
    assert calibration.FORGETTING == walk.FORGETTING == 3


@pytest.mark.parametrize(
    ("text", "value"),
    [("0.5", 0.5), ("astro-df", "astro-df"), ("Bayes(n_initial=5)", Bayes(n_initial=5))],
)
def test_a_change_may_be_a_number_a_word_or_a_method(text, value):
    assert ablation.changed(OURS, f"method={text}").options == {"method": value}


@pytest.mark.parametrize(
    "change", ["method", "dfo_tune.methods.auto._NOTHING=1", "m=Bays(n=1)", "m=Bayes(n=1)"]
)
def test_a_mistyped_change_is_refused(change):
    with pytest.raises(ValueError, match=r"name=value|no constant|Cannot make"):
        ablation.changed(OURS, change)


def test_a_clocked_worker_counts_no_time_while_it_waits():
    program = (
        "import time; from benchmarks.harness.clock import use_processor_time as use; use();"
        "clocks = time.time, time.monotonic, time.perf_counter; before = [c() for c in clocks];"
        "time.sleep(1); print(max(c() - b for c, b in zip(clocks, before)))"
    )
    assert float(subprocess.check_output([sys.executable, "-c", program], cwd=ROOT)) < 0.5


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a signal to a process group.")
def test_an_interrupted_command_keeps_its_finished_runs(tmp_path):
    from benchmarks.noise.means import MEANS

    command = [sys.executable, "-m", "benchmarks", "means", "--results", tmp_path, "--jobs", "2"]
    options = {"cwd": ROOT, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None and not (tmp_path / "means.jsonl").exists():
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate()[1]
    assert "Interrupted" in errors
    assert "Traceback" not in errors
    assert 0 < len(due(MEANS, tmp_path)) < len(list(MEANS.runs()))
