import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from dfo_tune import Choice, Float, Int, Optimizer, least_squares, minimize

SAMPLES = Path(__file__).parents[1] / "samples"
OPTIONS = {"bounds": [(-2, 3)] * 2, "method": "bayes", "max_evals": 20, "seed": 0}


def sphere(x):
    return float(x @ x)


def never(*_):
    pytest.fail("The objective was called.")


@pytest.fixture
def finished(tmp_path):
    minimize(sphere, **OPTIONS, checkpoint=tmp_path / "run.jsonl")
    return tmp_path / "run.jsonl"


def test_a_killed_run_resumes_and_repeats_two_evaluations(tmp_path):
    program = f"""
import itertools, os, signal, dfo_tune
calls = itertools.count()
def fun(x):
    if next(calls) == 12:
        os.kill(os.getpid(), signal.SIGKILL)
    return float(x @ x)
dfo_tune.minimize(fun, **{OPTIONS}, checkpoint="run.jsonl")
"""
    assert (
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    calls = []
    resumed = minimize(
        lambda x: calls.append(x) or sphere(x), **OPTIONS, checkpoint=tmp_path / "run.jsonl"
    )
    assert len(calls) == 2 + 8
    assert resumed.history.fun.tolist() == minimize(sphere, **OPTIONS).history.fun.tolist()


def test_a_finished_run_can_be_given_more_budget(finished):
    before, calls = minimize(sphere, **OPTIONS, checkpoint=finished), []
    more = OPTIONS | {"max_evals": 30, "seed": None}
    after = minimize(lambda x: calls.append(x) or sphere(x), **more, checkpoint=finished)
    assert len(calls) == 2 + 10
    assert after.history.fun[:20].tolist() == before.history.fun.tolist()
    assert minimize(sphere, **more, checkpoint=finished).fun == after.fun


def test_the_number_of_workers_may_change(finished):
    more = OPTIONS | {"max_evals": 30}
    parallel = minimize(lambda x: x @ x, **more, n_jobs=2, checkpoint=finished)
    assert (
        minimize(sphere, **more, checkpoint=finished).history.fun.tolist()
        == parallel.history.fun.tolist()
    )


def test_untold_trials_are_asked_again(tmp_path):
    first = Optimizer(**OPTIONS, checkpoint=tmp_path / "run")
    trials = first.ask(3)
    first.tell(trials[1], 1.0)
    again = Optimizer(**OPTIONS, checkpoint=tmp_path / "run").ask(2)
    assert [t.x.tolist() for t in again] == [trials[0].x.tolist(), trials[2].x.tolist()]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bounds": [(-2, 4)] * 2}, "space"),
        ({"method": "spsa"}, "method"),
        ({"seed": 1}, "seed"),
        ({"noise": "random"}, "noise"),
    ],
)
def test_another_searchs_checkpoint_is_refused_and_untouched(finished, change, cause):
    content = finished.read_bytes()
    with pytest.raises(ValueError, match=f"differs in its {cause}"):
        minimize(never, **OPTIONS | change, checkpoint=finished)
    assert finished.read_bytes() == content


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "a,b\n1,2\n", "not a dfo-tune checkpoint"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade"),
        (lambda text: text.replace('"seed": 0', '"seed": 5'), "Line 1 .* is damaged"),
        (lambda text: text.replace('"value": ', '"value": 1'), "Line 3 .* is damaged"),
        (lambda text: text.replace('"id": 3,', "???"), "Line 6 .* is damaged"),
    ],
)
def test_an_unreadable_file_is_refused_and_untouched(finished, spoil, message):
    content = spoil(finished.read_text())
    finished.write_text(content)
    with pytest.raises(ValueError, match=message):
        minimize(never, **OPTIONS, checkpoint=finished)
    assert finished.read_text() == content


def test_where_replay_diverges_the_history_is_kept(finished):
    before = minimize(sphere, **OPTIONS, checkpoint=finished)
    unchecked = re.sub(r', "crc": \d+', "", finished.read_text())
    finished.write_text(unchecked.replace('"seed": 0', '"seed": 5'))
    more = OPTIONS | {"max_evals": 25, "seed": None}
    with pytest.warns(UserWarning, match="All 20 evaluations are kept"):
        after = minimize(sphere, **more, checkpoint=finished)
    assert after.history.fun[:20].tolist() == before.history.fun.tolist()
    assert minimize(sphere, **more, checkpoint=finished).nfev == 25


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_a_checkpoint_of_format_1_opens_whole(tmp_path):
    path = shutil.copy(SAMPLES / "minimize-v1.jsonl", tmp_path)
    space = {"n": Int(1, 9), "kind": Choice({"a": {}, "b": {"rate": Float(0.01, 1, log=True)}})}

    def fun(x, seed):
        return x["n"] + x.get("rate", 1) + seed % 2

    result = minimize(fun, space=space, noise="seeded", max_evals=12, seed=0, checkpoint=path)
    assert result.nfev == 12
    for evaluation in result.history:
        assert evaluation.fun == pytest.approx(fun(evaluation.x, evaluation.seed))


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_a_checkpoint_of_format_1_keeps_its_residuals(tmp_path):
    path = shutil.copy(SAMPLES / "residuals-v1.jsonl", tmp_path)

    def fun(x):
        return [x[0] ** 2, x[1] - 5, 1]

    result = least_squares(fun, [1.0, 2.0], loss="huber", max_evals=6, seed=0, checkpoint=path)
    assert result.nfev == 6
    for each in result.history:
        assert each.components == pytest.approx(fun(each.x))


@pytest.mark.parametrize("asked", ["auto", "named"])
@pytest.mark.parametrize(
    ("stored", "name", "options"),
    [
        ("relay", "local-portfolio", {}),
        ("expedition", "global-portfolio", {}),
        ("ascent", "successive-fidelities", {"fidelities": {1: 0.1, 2: 1}}),
    ],
)
def test_a_method_stored_under_its_first_name_resumes(tmp_path, stored, name, options, asked):
    def fun(x, *_):
        return sphere(x)

    path = tmp_path / "run.jsonl"
    options = OPTIONS | options | {"method": name, "max_evals": 6, "checkpoint": path}
    before = minimize(fun, **options)
    text = re.sub(r', "crc": \d+', "", path.read_text()).replace(name, stored)
    if asked == "auto":  # The first mention is what was asked for, and the second what ran.
        text, options["method"] = text.replace(stored, "auto", 1), "auto"
    path.write_text(text)
    after = minimize(fun, **options)
    assert (after.method, after.history.fun.tolist()) == (name, before.history.fun.tolist())
