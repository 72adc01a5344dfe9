import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from dfo_tune import PolicySearch, minimize
from dfo_tune_cli.main import main
from dfo_tune_gym.checkpoint import journal_writer
from dfo_tune_gym.checkpoint.repeats import EpisodeCheck

SAMPLE = Path(__file__).parents[1] / "samples" / "training-v1.jsonl"
ROWS = np.random.default_rng(0).normal(size=(50, 4))


def fit(env, path, max_steps=3000, **options):
    options = {"random_state": 0, "max_episode_steps": 100, **options}
    return PolicySearch(env, max_steps=max_steps, checkpoint=path, **options).fit()


def outcome(search):
    policy, curve = search.policy_, search.history_.drop(columns="seconds").to_numpy().tolist()
    return policy.weights.tolist(), policy(ROWS).tolist(), search.n_steps_, curve


def steps_in(lines):
    events = [event for line in map(json.loads, lines) for event in line.get("events", [line])]
    return sum(rollout[3] for event in events for rollout in event.get("rollouts", []))


@pytest.fixture
def counted(counted, monkeypatch):
    """Leave out of the count the steps of the check, which may play two episodes."""
    check = EpisodeCheck.run

    def run(self):
        steps, episodes = counted.steps, len(counted.seeds)
        check(self)
        assert len(counted.seeds) <= episodes + 2
        counted.steps = steps

    monkeypatch.setattr(EpisodeCheck, "run", run)
    return counted


@pytest.mark.parametrize("method", ["auto", "nelder-mead"])
def test_a_kill_at_any_point_changes_nothing_and_loses_no_episode(counted, tmp_path, method):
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


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_a_version_1_run_goes_on_with_a_larger_budget(counted, tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    longer = fit(counted, path, 26_000)
    assert longer.n_steps_ - counted.steps == steps_in(SAMPLE.read_text().splitlines())
    assert outcome(fit(counted, path, 26_000)) == outcome(longer)


@pytest.mark.filterwarnings("error", "ignore:The search no longer repeats")
def test_a_spent_run_that_diverges_keeps_its_answer(tmp_path):
    first = fit("CartPole-v1", path := tmp_path / "a")
    text = re.sub(r', "crc": \d+', "", path.read_text()).replace('"digest": ', '"digest": 1')
    path.write_text(text)
    assert outcome(fit("CartPole-v1", path, first.n_steps_)) == outcome(first)


@pytest.mark.parametrize(
    ("env_id", "method", "steps"),
    [
        ("CartPole-v1", "ppo", 5000),
        ("FrozenLake-v1", "auto", 700),
        ("CartPole-v1", "auto", 25_000),
    ],
)
def test_a_learner_of_steps_resumes_from_its_last_stored_state(
    counted, tmp_path, monkeypatch, env_id, method, steps
):
    def run(path):
        search = fit(lambda: counted(env_id), path, steps, method=method)
        curve = search.history_.drop(columns="seconds").to_numpy().tolist()
        return search.policy_.weights.tolist(), search.n_steps_, search.method_, curve

    monkeypatch.setattr(journal_writer, "_SAVE_SECONDS", 0)
    whole = run(tmp_path / "whole")
    lines = (tmp_path / "whole").read_bytes().splitlines(keepends=True)
    updates = [i for i, line in enumerate(lines) if b'"learners"' in line]
    for kept in updates[0], updates[1], updates[-1] + 1, len(lines):
        (tmp_path / "cut").write_bytes(b"".join(lines[:kept]) + b'{"event": "upd')
        counted.steps = 0
        assert run(tmp_path / "cut") == whole
        assert counted.steps == whole[1] - steps_in(lines[:kept])


def test_ctrl_c_stores_a_learners_state_and_a_larger_budget_goes_on_from_it(counted, tmp_path):
    whole = outcome(fit(counted, None, 6000, method="ppo"))
    counted.steps, counted.fail_at = 0, 4000
    with pytest.raises(KeyboardInterrupt):
        fit(counted, tmp_path / "a", 6000, method="ppo")
    counted.steps, counted.fail_at = 0, np.inf
    assert outcome(fit(counted, tmp_path / "a", 6000, method="ppo")) == whole
    assert counted.steps < 4000
    counted.steps = 0
    longer = outcome(fit(counted, tmp_path / "a", 9000, method="ppo"))
    assert outcome(fit(counted, tmp_path / "a", 9000, method="ppo")) == longer
    assert counted.steps == longer[2] - whole[2] > 2000


def test_a_race_that_the_clock_ended_is_repeated_exactly(counted, tmp_path):
    first, again = (fit(counted, tmp_path / "a", None, max_time=1.5) for _ in range(2))
    assert outcome(again) == outcome(first)
    assert counted.steps == first.n_steps_


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
@pytest.mark.parametrize(
    ("name", "env_id", "options"),
    [
        ("training-ppo-v2.jsonl", "CartPole-v1", {"method": "ppo", "policy": "linear"}),
        ("training-table-v2.jsonl", "FrozenLake-v1", {}),
    ],
)
def test_version_2_files_open(tmp_path, capsys, name, env_id, options):
    sample = SAMPLE.with_name(name)
    stored = steps_in(sample.read_text().splitlines())
    search = fit(env_id, path := shutil.copy(sample, tmp_path), stored + 1500, **options)
    earlier = [
        int(steps) for steps in re.findall(r'"assessment", "steps": (\d+)', sample.read_text())
    ]
    assert search.history_["steps"].tolist()[: len(earlier)] == earlier != []
    assert search.n_steps_ > stored
    assert main(["show", path]) == 0
    assert f"{search.history_['steps'].iloc[-1]:,} steps in" in capsys.readouterr().out
