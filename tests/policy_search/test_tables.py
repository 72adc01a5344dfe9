import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces

from dfo_tune import Policy, PolicySearch

SAMPLE = Path(__file__).parents[1] / "samples" / "policy-table-v2.npz"
PAIRS = spaces.Tuple([spaces.Discrete(3, start=1), spaces.MultiDiscrete([2])])


class Lock(gym.Env):
    """Pays only after twenty right choices in a row, which chance makes once in three billion."""

    observation_space, action_space = spaces.Discrete(21), spaces.Discrete(3)
    max_episode_steps = 20

    def reset(self, *, seed=None, options=None):
        self.depth = 0
        return 0, {}

    def step(self, action):
        right = action == self.depth**2 % 7 % 3
        self.depth += right
        return self.depth, 1e-6 * (self.depth == 20), not right or self.depth == 20, False, {}


def fit(env, max_steps, **options):
    return PolicySearch(env, max_steps=max_steps, random_state=0, **options).fit()


def exact_return(env_id, policy=None):
    """Evaluate a policy, or else the best one that knows the time, from the true transitions."""
    env = gym.make(env_id)
    moves, values = env.unwrapped.P, np.zeros(env.observation_space.n)
    options = {s: list(moves[s]) if policy is None else [policy(s)] for s in moves}
    for _ in range(env.spec.max_episode_steps):
        values = [
            max(sum(p * (r + values[t] * (not end)) for p, t, r, end in moves[s][a]) for a in own)
            for s, own in options.items()
        ]
    return env.unwrapped.initial_state_distrib @ values


def test_slippery_transitions_get_nearly_the_best_policy():
    search = fit("FrozenLake-v1", 24_000)
    assert search.method_ == "value-iteration"
    assert exact_return("FrozenLake-v1", search.policy_) > 0.95 * exact_return("FrozenLake-v1")


def test_a_reward_that_chance_never_finds_is_found():
    assert fit(Lock, 5000).score(n_episodes=1) == 1e-6


def test_a_taxi_learns_its_routes_within_its_masks():
    search = fit("Taxi-v4" if "Taxi-v4" in gym.registry else "Taxi-v3", 60_000, target=7)
    assert search.policy_.masked
    assert search.score(n_episodes=100) > 7  # The best policy earns 7.93 on average.


def test_categories_are_combined_into_states(toy, tmp_path):
    env = toy(lambda o, action: action == (o[0] + o[1][0]) % 2, PAIRS, spaces.Discrete(2))
    search = fit(env, 1000, max_episode_steps=10)
    assert search.score() == 10  # No sum of a term for each category can tell odd from even.
    search.policy_.save(tmp_path / "a")
    policy, batch = Policy.load(tmp_path / "a"), (np.array([1, 2, 3]), np.array([[0], [0], [1]]))
    assert policy(batch).tolist() == policy.to_torch()(batch).tolist() == [1, 0, 0]


def test_a_table_is_trained_further_and_exported():
    policy = fit("FrozenLake-v1", 3000, policy=Policy.load(SAMPLE)).policy_
    program = torch.export.export(policy.to_torch(), (torch.zeros(16, dtype=torch.long),))
    assert program.module()(torch.arange(16)).tolist() == policy(np.arange(16)).tolist()
    moved = fit("FrozenLake-v1", 3000, policy=policy, method="ars").policy_
    assert moved.network == policy.network


def test_another_policy_class_is_respected():
    assert fit("FrozenLake-v1", 2000, policy="linear").policy_.network.summary() == "linear"
    with pytest.raises(ValueError, match='needs policy="auto"'):
        fit("FrozenLake-v1", 2000, policy="linear", method="value-iteration")


def test_version_2_files_open_and_mean_what_the_manual_says():
    with np.load(SAMPLE, allow_pickle=False) as file:
        best = file["weights"].reshape(16, 4).argmax(axis=1)
    policy = Policy.load(SAMPLE, "FrozenLake-v1")
    assert policy(np.arange(16)).tolist() == best.tolist()
    assert exact_return("FrozenLake-v1", policy) > 0.7


@pytest.mark.parametrize("change", [{"network": {"counts": [4, 4]}}, {"mean": np.ones(16)}])
def test_a_table_that_does_not_fit_its_observations_is_refused(tmp_path, change):
    with np.load(SAMPLE) as file:
        header, arrays = json.loads(file["header"].item()), dict(file)
    (header if "network" in change else arrays).update(change)
    np.savez(tmp_path / "a.npz", **arrays | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match="damaged"):
        Policy.load(tmp_path / "a.npz")
