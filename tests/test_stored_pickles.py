"""What users pickled with a release loads, and works as it did."""

import copy
import io
import json
import pickle
import runpy
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version
from sklearn.base import clone

import dfo_tune
from dfo_tune.moved import MOVED

SAMPLES = Path(__file__).with_name("samples")
WRITER = runpy.run_path(str(SAMPLES / "write_pickles.py"))
ARCHIVES = {
    path.stem.removeprefix("pickles-"): zipfile.ZipFile(io.BytesIO(path.read_bytes()))
    for path in sorted(SAMPLES.glob("pickles-*.zip"))
}
INDEXES = {release: json.loads(each.read("index.json")) for release, each in ARCHIVES.items()}

pytestmark = [
    pytest.mark.skipif(
        any(
            Version(version(library)) < Version(written)
            for index in INDEXES.values()
            for library, written in index["libraries"].items()
        ),
        reason="No library promises to load the pickles of its later releases.",
    ),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def stored(prefix=""):
    return pytest.mark.parametrize(
        ("release", "name"),
        [(r, name) for r in INDEXES for name in INDEXES[r]["figures"] if name.startswith(prefix)],
    )


def load(release, name):
    return pickle.loads(ARCHIVES[release].read(name))


@stored()
def test_a_pickle_gives_the_figures_that_it_gave_and_pickles_again(release, name):
    thing = load(release, name)
    for each in thing, pickle.loads(pickle.dumps(thing)):
        figures = WRITER["flat"](name.partition("/")[0], each)
        np.testing.assert_allclose(figures, INDEXES[release]["figures"][name], rtol=1e-6)


@stored("results")
def test_a_result_becomes_a_study(release, name):
    result = load(release, name)
    assert "history" in repr(result)
    assert 0 < len(dfo_tune.to_study(result).trials) <= len(result.history)


@stored("searches")
def test_a_search_becomes_a_study_and_fits_again(release, name):
    search = load(release, name)
    assert len(dfo_tune.to_study(search).trials) == len(search.cv_results_["params"])
    assert "DFOSearchCV" in search._repr_html_()
    if search.method == "relay":
        with pytest.raises(ValueError, match="now called 'local-portfolio'"):
            clone(search).fit(WRITER["X"], WRITER["Y"])
    else:
        assert np.isfinite(clone(search).fit(WRITER["X"], WRITER["Y"]).best_score_)


@stored("studies")
def test_a_study_goes_on(release, name):
    study = load(release, name)
    study.optimize(WRITER["objective"], n_trials=2)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 8


@stored("trainings")
def test_a_trained_policy_saves_and_loads(release, name, tmp_path):
    search = load(release, name)
    search.policy_.save(path := tmp_path / "policy.npz")
    module = copy.deepcopy(search.policy) if name == "trainings/module" else None
    again = dfo_tune.Policy.load(path, module=module)
    assert list(again.evaluate(search.env, 1)) == list(search.policy_.evaluate(search.env, 1))


@stored("trainings/default")
def test_a_trained_policy_obeys_masks_and_trains_further(release, name):
    policy = load(release, name).policy_
    assert [policy(np.zeros(4), mask) for mask in ([1, 0], [0, 1])] == [0, 1]
    search = dfo_tune.PolicySearch("CartPole-v1", policy=policy, max_steps=3000, random_state=0)
    assert search.fit().score(n_episodes=1) > 0


@stored("arguments/methods")
def test_every_method_has_valid_options(release, name):
    for method in load(release, name):
        method.check()
        assert type(method) is getattr(dfo_tune, type(method).__name__)
        assert repr(method).startswith(type(method).__name__)


@stored("attacks")
def test_an_attack_writes_its_reports(release, name):
    result = load(release, name)
    assert type(result) is dfo_tune.AttackResult
    report = json.loads(result.to_json())
    assert report["robust_accuracy"] == INDEXES[release]["figures"][name][0]
    assert report["feedback"] == ("scores" if name == "attacks/images" else "labels")
    assert ("Not recorded" in result.to_html()) == (release == "0.1.0")
    assert "Robust accuracy" in repr(result)
    assert result.plot_examples().axes


def test_pickles_load_in_a_program_that_has_imported_nothing():
    program = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    for name, kind in {"attacks/images": "AttackResult", "policies/dials": "Policy"}.items():
        data = ARCHIVES["0.1.0"].read(name)
        run = subprocess.run([sys.executable, "-c", program], input=data, capture_output=True)
        assert run.stdout.decode().strip() == kind, run.stderr


def test_only_the_classes_that_a_pickle_names_keep_a_former_path():
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    for release, archive in ARCHIVES.items():
        for name in INDEXES[release]["figures"]:
            Recorder(io.BytesIO(archive.read(name))).load()
    assert {
        (former, name) for former, (_, names) in MOVED.items() for name in names.split()
    } <= named
    with pytest.raises(ImportError):
        from dfo_tune.methods.ledger import Candidate  # noqa: F401
