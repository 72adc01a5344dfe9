"""What a checkpoint takes for the same environment, and what for another."""

import shutil
import subprocess
import sys
import time
import uuid
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import SyncVectorEnv
from sklearn import clone
from stable_baselines3.common.monitor import Monitor

from dfo_tune import PolicySearch

SAMPLE = Path(__file__).parents[1] / "samples" / "training-fingerprints-v1.jsonl"
RESULTS = "the episode from .* and now gives"


@dataclass
class Fees:
    rate: float = 0.1
    paid: float = 0.0


class Market(gym.Env):
    observation_space, action_space = spaces.Box(-9, 9, (1,), np.float64), spaces.Box(-1, 1, (1,))
    bonus = 0.0

    def __init__(self, prices=(1, 2, 3, 4, 5), rate=0.1, cost=abs, cash=0.0):
        self._table, self.fees, self.cost = np.array(prices, float), Fees(rate), cost
        self.cash, self.log, self.seen, self.began = cash, [], np.zeros(1), 0
        self.made_at = time.time()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.day = 0
        return np.zeros(1), {}

    def step(self, action):
        self.day, self.cash = self.day + 1, self.cash + 1
        self.log.append(action)
        self.fees.paid += self.fees.rate
        np.add(self.seen, 1, out=self.seen)
        gain = float(action[0] * self._table[self.day - 1]) + self.bonus - self.fees.rate
        return np.zeros(1), gain, self.day == 5, False, {"cost": self.cost(gain)}


def swing(**options):
    return gym.make("Pendulum-v1", **options)


def altered(env, **attributes):
    vars(env.unwrapped).update(attributes)
    return env


def scaled(factor):
    return wrappers.TransformReward(swing(), lambda reward: factor * reward)


def local_class(factor):
    class Scaled(gym.RewardWrapper):
        def reward(self, reward):
            return factor * reward

    return Scaled(swing())


def fit(env, path, **options):
    options = {"max_steps": 120, "max_episode_steps": 5, "random_state": 0} | options
    return PolicySearch(env, checkpoint=path, **options).fit()


@pytest.mark.filterwarnings("ignore:max_episode_steps")
@pytest.mark.parametrize("form", ["function", "object"])
@pytest.mark.parametrize(
    ("first", "second", "difference"),
    [
        (swing, partial(swing, g=3.0), "environment's arguments"),
        (swing, lambda: altered(swing(), m=2.0), RESULTS),
        (swing, partial(scaled, 2), "environment's wrappers"),
        (partial(scaled, 2), partial(scaled, 3), RESULTS),
        (partial(local_class, 2), partial(local_class, 3), RESULTS),
        (swing, partial(swing, max_episode_steps=3), "episode limit"),
        (Market, partial(Market, prices=(1, 2, 3, 4, 6)), RESULTS),
        (Market, partial(Market, rate=0.2), RESULTS),
        (Market, lambda: altered(Market(), bonus=1.0), RESULTS),
    ],
)
def test_what_changes_a_return_is_refused(as_form, tmp_path, form, first, second, difference):
    path = tmp_path / "a"
    fit(as_form(form, first), path)
    written = path.read_bytes()
    with pytest.raises(ValueError, match=f"different search: .*{difference}"):
        fit(as_form(form, second), path)
    fit(as_form(form, first), path)
    assert path.read_bytes() == written


@pytest.mark.parametrize("form", ["bare sync", "sync SameStep", "shared memory"])
def test_a_vector_environment_is_known_by_its_sub_environments(as_form, tmp_path, form):
    env = as_form(form, partial(scaled, 2))
    for same in (env, env, as_form(form, partial(scaled, 2))):
        fit(same, tmp_path / "a")
    with pytest.raises(ValueError, match=RESULTS):
        fit(as_form(form, partial(scaled, 3)), tmp_path / "a")


def test_a_change_in_one_slot_is_refused(tmp_path):
    for _ in range(2):
        fit(SyncVectorEnv([Market, partial(Market, rate=1)]), tmp_path / "a")
    with pytest.raises(ValueError, match=RESULTS):
        fit(SyncVectorEnv([Market, Market]), tmp_path / "a")


def test_a_changed_cost_is_refused_and_leaves_no_policy(tmp_path):
    search = fit(Market, tmp_path / "a", cost_limit=99)
    search = clone(search).set_params(env=partial(Market, cost=lambda gain: gain**2))
    with pytest.raises(ValueError, match=RESULTS):
        search.fit()
    assert not hasattr(search, "policy_")


def test_an_environment_that_ignores_its_seed_resumes(tmp_path):
    rng = np.random.default_rng(0)

    def run(bonus):
        env = wrappers.TransformReward(swing(), lambda reward: reward + rng.normal() + bonus)
        return fit(env, tmp_path / "a").history_

    first = run(0)
    assert all(run(0).equals(first) for _ in range(5))
    with pytest.raises(ValueError, match=RESULTS):
        run(100)


def test_a_vector_environment_with_one_seed_for_all_resumes(tmp_path):
    first, again = (fit(gym.make_vec("CartPole-v1", 4), tmp_path / "a") for _ in range(2))
    assert again.history_.equals(first.history_)


def test_another_first_policy_is_refused(tmp_path):
    one, other = (fit(swing, None, random_state=seed, policy="mlp").policy_ for seed in (0, 1))
    fit(swing, tmp_path / "a", policy=one)
    with pytest.raises(ValueError, match="first policy"):
        fit(swing, tmp_path / "a", policy=other)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [Market, lambda: wrappers.FlattenObservation(wrappers.FrameStackObservation(swing(), 2))],
)
def test_an_object_that_has_been_used_resumes(tmp_path, make):
    env = make()
    first = fit(env, tmp_path / "a")
    first.score()
    env.action_space.sample()
    for same in (env, make(), make):
        assert fit(same, tmp_path / "a").history_.equals(first.history_)


def test_what_changes_no_return_resumes(tmp_path):
    first = fit("Pendulum-v1", tmp_path / "a")
    for same in (swing(render_mode="rgb_array"), lambda: Monitor(swing())):
        assert fit(same, tmp_path / "a").history_.equals(first.history_)
    for _ in range(2):
        fit(lambda: altered(Market(), name=uuid.uuid4().hex), tmp_path / "b")


def test_a_new_process_resumes_a_scripts_own_environment(tmp_path):
    program = """
import gymnasium as gym
from dfo_tune import PolicySearch
class Shaped(gym.RewardWrapper):
    def reward(self, reward):
        return reward - len({"a", "b", "c"} & self.tags)
env = Shaped(gym.make("CartPole-v1", max_episode_steps=20))
env.tags = {"a", "b"}
env.reset()
print(PolicySearch(env, max_steps=300, checkpoint="run").fit().history_.seconds.tolist())
"""
    command = [sys.executable, "-c", program]
    assert len({subprocess.check_output(command, cwd=tmp_path) for _ in range(2)}) == 1


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_version_1_files_with_fingerprints_open(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    assert fit("Pendulum-v1", path, max_steps=200).n_steps_ > 120
    assert path.read_bytes().startswith(SAMPLE.read_bytes())
