import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from dfo_tune import PolicySearch, minimize

SAMPLE = Path(__file__).parents[1] / "samples" / "training-v1.jsonl"
ROWS = np.random.default_rng(0).normal(size=(50, 4))


def fit(env, path, max_steps=3000, **options):
    options = {"random_state": 0, "max_episode_steps": 100, **options}
    return PolicySearch(env, max_steps=max_steps, checkpoint=path, **options).fit()


def outcome(search):
    policy, curve = search.policy_, search.history_.drop(columns="seconds").to_numpy().tolist()
    return policy.weights.tolist(), policy(ROWS).tolist(), search.n_steps_, curve


def steps_in(lines):
    waves = [json.loads(line).get("rollouts", []) for line in lines]
    return sum(rollout[3] for wave in waves for rollout in wave)


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_a_kill_at_any_point_changes_nothing_and_repeats_no_episode(counted, tmp_path, method):
    whole = outcome(fit(counted, tmp_path / "whole", method=method))
    assert whole == outcome(fit(counted, None, method=method))
    lines = (tmp_path / "whole").read_bytes().splitlines(keepends=True)
    for kept in range(len(lines)):
        (tmp_path / "cut").write_bytes(b"".join(lines[:kept]) + lines[kept][:25])
        counted.steps = 0
        assert outcome(fit(counted, tmp_path / "cut", method=method)) == whole
        assert counted.steps == whole[2] - steps_in(lines[:kept])
        assert len((tmp_path / "cut").read_bytes().splitlines()) == len(lines)


def test_a_finished_run_goes_on_with_a_larger_budget(counted, tmp_path):
    short = fit(counted, tmp_path / "a")
    longer = fit(counted, tmp_path / "a", 9000, random_state=None)
    assert 8000 < counted.steps == longer.n_steps_ <= 9000
    assert longer.history_[: len(short.history_)].equals(short.history_)
    assert outcome(fit(counted, tmp_path / "a", 9000)) == outcome(longer)
    assert outcome(fit(counted, tmp_path / "a", 100)) == outcome(longer)
    assert counted.steps == longer.n_steps_


def test_a_run_that_the_clock_ended_is_repeated_exactly(counted, tmp_path):
    first = fit(counted, tmp_path / "a", None, max_time=0.3)
    assert outcome(fit(counted, tmp_path / "a", None, max_time=0.3)) == outcome(first)
    assert counted.steps == first.n_steps_


def test_a_run_that_diverges_goes_on_from_its_best_policy(counted, tmp_path):
    first = fit(counted, tmp_path / "a", 6000)
    text = re.sub(r', "crc": \d+', "", (tmp_path / "a").read_text())
    (tmp_path / "a").write_text(text.replace('"digest": ', '"digest": 1'))
    with pytest.warns(UserWarning, match="no longer repeats"):
        second = fit(counted, tmp_path / "a", 9000)
    assert second.history_[: len(first.history_)].equals(first.history_)
    assert second.history_["mean_return"][len(first.history_)] == 100
    assert outcome(fit(counted, tmp_path / "a", 9000)) == outcome(second)
    assert counted.steps == second.n_steps_ <= 9000


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_version_1_files_open(counted, tmp_path):
    search = fit(counted, shutil.copy(SAMPLE, tmp_path), 4000)
    assert search.n_steps_ - counted.steps == steps_in(SAMPLE.read_text().splitlines()) > 3000
    assert search.score() > 90


@pytest.mark.parametrize(
    ("env", "options", "difference"),
    [
        ("Acrobot-v1", {}, "environment"),
        ("CartPole-v1", {"policy": "mlp"}, "policy"),
        ("CartPole-v1", {"method": "ars"}, "method"),
        ("CartPole-v1", {"random_state": 1}, "seed"),
    ],
)
def test_another_searchs_file_is_left_untouched(tmp_path, env, options, difference):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    with pytest.raises(ValueError, match=f"differs in its {difference}"):
        fit(env, path, **options)
    with pytest.raises(ValueError, match="different search"):
        minimize(sum, [0.0], checkpoint=path)
    assert path.read_bytes() == SAMPLE.read_bytes()
