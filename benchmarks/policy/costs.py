"""Measure PolicySearch's steps a second and its memory. See docs/benchmarks.md."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from dfo_tune import Policy, PolicySearch

STEPS = {
    "Pendulum-v1": 400_000,
    "Swimmer-v5": 200_000,
    "Hopper-v5": 150_000,
    "HalfCheetah-v5": 200_000,
}
BARE_SHARE, PEER_SHARE = 0.1, 0.05  # Of those steps, for each measurement of the others.
HUMANOID_LAYERS = 176, 176  # With the shortcut, these make 101,501 weights.


def bare_rate(env_id: str, steps: int, policy: Policy) -> float:
    """Time `env.step` alone, on actions recorded from a policy, since contacts cost time."""
    env, script = gym.make(env_id), []
    for seed in range(2):
        (observation, _), actions, over = env.reset(seed=seed), [], False
        while not over:
            actions.append(policy(observation))
            observation, _, terminated, truncated, _ = env.step(actions[-1])
            over = terminated or truncated
        script.append(actions)
    done, start = 0, time.perf_counter()
    while done < steps:
        for seed, actions in enumerate(script):
            env.reset(seed=seed)
            for action in actions:
                env.step(action)
            done += len(actions)
    return done / (time.perf_counter() - start)


def peer_rate(env_id: str, steps: int) -> float:
    import torch
    from sb3_contrib import ARS
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    model = ARS("LinearPolicy", VecNormalize(make_vec_env(env_id), norm_reward=False), seed=0)
    start = time.perf_counter()
    model.learn(steps)
    return model.num_timesteps / (time.perf_counter() - start)


def own_rate(env_id: str, n_jobs: int) -> tuple[float, Policy]:
    search = PolicySearch(env_id, max_steps=STEPS[env_id], n_jobs=n_jobs, random_state=0)
    start = time.perf_counter()
    search.fit()
    return search.n_steps_ / (time.perf_counter() - start), search.policy_


def speed(env_id: str) -> None:
    own, policy = own_rate(env_id, 1)
    loop = delayed(bare_rate)(env_id, int(BARE_SHARE * STEPS[env_id]), policy)
    (bare,), peer = Parallel(1)([loop]), peer_rate(env_id, int(PEER_SHARE * STEPS[env_id]))
    two_bare = sum(Parallel(2)([loop] * 2))  # This also starts the workers.
    two, _ = own_rate(env_id, 2)
    print(
        f"{env_id}: {own:,.0f} steps a second, {own / bare:.2f} of a bare loop, "
        f"{own / peer:.1f} times sb3-contrib's ARS; two workers {two / two_bare:.2f} of two loops",
        flush=True,
    )


def peak_megabytes(steps: int) -> tuple[int, float]:
    search = PolicySearch("Humanoid-v5", policy=HUMANOID_LAYERS, max_steps=steps, random_state=0)
    weights = len(search.fit().policy_.weights)
    status = Path("/proc/self/status").read_text()  # Unlike getrusage, it omits the parent's peak.
    return weights, int(status.partition("VmHWM:")[2].split()[0]) / 1024


def memory() -> None:
    for steps in (10_000, 100_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            weights, peak = process.submit(peak_megabytes, steps).result()
        print(f"Humanoid-v5, {weights:,} weights, {steps:,} steps: {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*STEPS, "memory"])
    with threadpool_limits(1):
        for part in parser.parse_args().parts:
            memory() if part == "memory" else speed(part)
