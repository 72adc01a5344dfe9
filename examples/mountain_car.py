"""Train a policy that drives a car up a hill, store it, and use it."""

from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium as gym

from dfo_tune import Policy, PolicySearch

ENV_ID = "MountainCarContinuous-v0"

search = PolicySearch(ENV_ID, max_steps=200_000, target=90, random_state=0).fit()
print(f"{search.method_} took {search.n_steps_:,} steps:\n{search.history_}")

with TemporaryDirectory() as folder:
    search.policy_.save(Path(folder) / "car.npz")
    policy = Policy.load(Path(folder) / "car.npz", ENV_ID)

env = gym.make(ENV_ID)
(observation, _), total, over = env.reset(seed=0), 0.0, False
while not over:
    observation, reward, terminated, truncated, _ = env.step(policy(observation))
    total, over = total + reward, terminated or truncated
print(f"{policy} earned {total:.1f}.")
