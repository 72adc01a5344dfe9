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

STEPS = {"Pendulum-v1": 400_000, "HalfCheetah-v5": 150_000, "Hopper-v5": 80_000}
METHODS = "cma-es", "ppo"
BARE_SHARE = 0.2  # Of those steps, for each measurement of a bare loop.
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


def own_rate(env_id: str, method: str, n_jobs: int) -> tuple[float, Policy]:
    """Time a run from the assessment of its third batch, by when its workers have started."""
    options = {"max_steps": STEPS[env_id], "n_jobs": n_jobs, "random_state": 0}
    search = PolicySearch(env_id, method=method, **options).fit()
    first, last = search.history_.iloc[1], search.history_.iloc[-1]
    return (last.steps - first.steps) / (last.seconds - first.seconds), search.policy_


def speed(env_id: str) -> None:
    for method in METHODS:
        own, policy = own_rate(env_id, method, 1)
        loop = delayed(bare_rate)(env_id, int(BARE_SHARE * STEPS[env_id]), policy)
        (bare,), two_bare = Parallel(1)([loop]), sum(Parallel(2)([loop] * 2))
        two, _ = own_rate(env_id, method, 2)
        print(
            f"{env_id}, {method}: {own:,.0f} steps a second, {own / bare:.2f} of a bare loop; "
            f"two workers {two / two_bare:.2f} of two loops, and {two / own:.2f} times one",
            flush=True,
        )


def peak_megabytes(steps: int) -> tuple[int, float]:
    options = {"policy": HUMANOID_LAYERS, "max_steps": steps, "random_state": 0}
    search = PolicySearch("Humanoid-v5", **options)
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
