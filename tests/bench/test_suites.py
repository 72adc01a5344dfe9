"""Every suite still runs, and the manual shows what the records hold."""

import math
import pickle
import re

import pytest

from benchmarks.catalog import FIGURES, SUITES
from benchmarks.harness import pages, runner
from benchmarks.harness.records import ROOT, Records, version


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_runs_with_every_installed_entrant(name, tmp_path, monkeypatch):
    monkeypatch.setenv("DFO_TUNE_DATA", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    suite = pickle.loads(pickle.dumps(SUITES[name])).smoke_test()  # As a worker gets it.
    runs = [run for run in suite.runs() if all(map(version, suite.entrants[run.entrant].peer))]
    Records(suite, tmp_path).add(runner.measure(suite, runs))
    stored = Records(suite, tmp_path).frame().set_index("entrant")
    assert len(stored) == len(runs)
    assert not math.isnan(stored.loc[suite.default, "loss"])


def test_the_figures_are_those_of_the_records():
    assert not list(pages.outdated(FIGURES)), "Run `make figures`."


def test_every_figure_is_shown():
    text = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert set(FIGURES) <= set(re.findall(r"(?:<!-- figure: |\]\()([\w.-]+)", text))


@pytest.mark.parametrize("name", SUITES)
def test_the_records_are_of_committed_code(name):
    commits = Records(SUITES[name]).frame()["commit"]
    assert commits.str.fullmatch("[0-9a-f]{7,}").all()
