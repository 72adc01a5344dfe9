"""Rugged, noisy problems: controllers whose gains lie in the unit cube, with one episode a call."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from scipy.interpolate import make_interp_spline

from benchmarks.sampler.functions import excess


class Controller(NamedTuple):
    n: int
    episode: Callable[[np.ndarray, int], float]  # The return, from the gains and a seed.


@cache
def _environment(name: str, horizon: int) -> gym.Env:
    return gym.make(name, max_episode_steps=horizon, disable_env_checker=True)


def _play(env: gym.Env, seed: int, act: Callable[[list[float], int], Any]) -> float:
    (seen, _), total, step, over = env.reset(seed=int(seed)), 0.0, 0, False
    while not over:
        seen, reward, terminated, truncated, _ = env.step(act(seen.tolist(), step))
        total, step, over = total + float(reward), step + 1, terminated or truncated
    return total


def lunar_lander(gains: np.ndarray, seed: int) -> float:
    """Gymnasium's own landing rule, with its constants set free (Eriksson et al. 2019)."""
    w = (2 * gains).tolist()

    def act(seen: list[float], _: int) -> int:
        x, y, vx, vy, angle, spin, left_leg, right_leg = seen
        if left_leg or right_leg:
            turn, lift = w[8], -w[9] * vy
        else:
            tilt = min(max(w[0] * x + w[1] * vx, -w[2]), w[2])
            turn = w[4] * (tilt - angle) - w[5] * spin
            lift = w[6] * (w[3] * abs(x) - y) - w[7] * vy
        if lift > max(abs(turn), w[10]):
            return 2
        return 0 if abs(turn) <= w[11] else 1 if turn > 0 else 3

    return _play(_environment("LunarLander-v3", 1000), seed, act)


def hopper_gait(gains: np.ndarray, seed: int) -> float:
    """Drive each joint by a sine wave with its own amplitude, phase and offset, for 200 steps."""
    (amplitudes, phases, offsets), hertz = gains[:9].reshape(3, 3), 0.5 + 3.5 * gains[9]
    env = _environment("Hopper-v5", 200)
    turns = hertz * env.unwrapped.dt * np.arange(200)[:, None] + phases
    torques = (amplitudes * np.sin(2 * math.pi * turns) + offsets - 0.5).clip(-1, 1)
    return _play(env, seed, lambda _, step: torques[step])


def double_pendulum(gains: np.ndarray, seed: int) -> float:
    """Balance two poles on a cart for 100 steps, by linear feedback of positions and speeds."""
    weights = ((2 * gains - 1) * [1, 5, 5, 1, 1, 1]).tolist()

    def act(seen: list[float], _: int) -> np.ndarray:
        force = sum(w * each for w, each in zip(weights, seen[:3] + seen[5:8], strict=True))
        return np.array([min(max(force, -1), 1)])

    return _play(_environment("InvertedDoublePendulum-v5", 100), seed, act)


_OBJECTS, _GOALS = np.array([[0.0, 2], [0, -2]]), np.array([[4, 3.5], [-4, 3.5]])


def pushing(gains: np.ndarray, seed: int) -> float:
    """Push a box and a disc toward their goals, by two hands (after Wang et al. 2018).

    Each has a start, a velocity, an angle, a spin and a duration, and misses its start a little.
    """
    from Box2D import b2World

    world, hands, rng = b2World(gravity=(0, 0)), [], np.random.default_rng(seed)
    box, disc = (
        world.CreateDynamicBody(position=tuple(each), linearDamping=5, angularDamping=5)
        for each in _OBJECTS
    )
    box.CreatePolygonFixture(box=(0.5, 0.5), density=0.05, friction=0.01)
    disc.CreateCircleFixture(radius=1, density=0.05, friction=0.01)
    for own in 2 * gains.reshape(2, 7) - 1:
        hand = world.CreateKinematicBody(
            position=tuple(5 * own[:2] + rng.normal(0, 0.1, 2)),
            linearVelocity=tuple(5 * own[2:4]),
            angle=math.pi * own[4],
            angularVelocity=2 * own[5],
        )
        hand.CreatePolygonFixture(box=(1, 0.3))
        hands.append((hand, round(80 + 70 * own[6])))
    for step in range(180):
        for hand, duration in hands:
            if step == duration:
                hand.linearVelocity, hand.angularVelocity = (0, 0), 0
        world.Step(0.02, 8, 3)
    ends = np.array([tuple(box.position), tuple(disc.position)])
    before, after = np.linalg.norm(_GOALS - [_OBJECTS, ends], axis=2).sum(axis=1)
    return float(before - after)


_ROCKS = np.random.default_rng(0).uniform(0.1, 0.9, (40, 2))
_ROCK_RADIUS, _ROCK_COST, _DRIFT = 0.05, 20, 0.015


def rover(gains: np.ndarray, seed: int) -> float:
    """Cross a field of rocks by six waypoints, each missed a little (after Wang et al. 2018)."""
    waypoints = gains.reshape(6, 2) + np.random.default_rng(seed).normal(0, _DRIFT, (6, 2))
    spline = make_interp_spline(np.linspace(0, 1, 8), np.vstack([[0, 0], waypoints, [1, 1]]))
    path = spline(np.linspace(0, 1, 300))
    rocky = np.linalg.norm(path[1:, None] - _ROCKS, axis=2).min(axis=1) < _ROCK_RADIUS
    return -float(np.linalg.norm(np.diff(path, axis=0), axis=1) @ (1 + _ROCK_COST * rocky))


def swing_up(gains: np.ndarray, seed: int) -> float:
    """Pump a weak pendulum's energy, and switch to a linear rule near the top."""
    pump, energy, switch, stiffness, damping, bias, cubic, dead = (2 * gains - 1).tolist()
    (angle, spin), total = np.random.default_rng(seed).uniform([-3, -1], [3, 1]).tolist(), 0.0
    for _ in range(150):
        if math.cos(angle) > switch:
            torque = -20 * stiffness * angle - 6 * damping * spin + 3 * bias
        else:
            lack = 30 * energy - spin**2 / 2 - 15 * math.cos(angle)
            torque = pump * lack * spin + 0.05 * cubic * spin**3
        torque = min(max(torque, -2), 2) * (abs(torque) > 1 + dead)
        spin = min(max(spin + 0.75 * math.sin(angle) + 0.15 * torque, -8), 8)
        angle = math.remainder(angle + 0.05 * spin, 2 * math.pi)
        total -= angle**2 + 0.1 * spin**2
    return total


def _disturbed(name: str, n: int, gains: np.ndarray, seed: int) -> float:
    """Give a test function's logarithm with noise, at a point that each seed shifts a little."""
    shift = np.random.default_rng(seed).normal(0, 0.15, n)
    noise = np.random.default_rng([seed, hash(tuple(gains)) % 2**32]).normal(0, 0.1)
    return noise - math.log1p(_function(name, n)(10 * gains - 5 + shift))


@cache
def _function(name: str, n: int) -> Callable[[np.ndarray], float]:
    return excess(name, n, 1)


CONTROLLERS = {
    "LunarLander": Controller(12, lunar_lander),
    "DoublePendulum": Controller(6, double_pendulum),
    "Pushing": Controller(14, pushing),
    "Hopper": Controller(10, hopper_gait),
    "Rover": Controller(12, rover),
    "Pendulum": Controller(8, swing_up),
    **{
        f"{name} in {n}": Controller(n, partial(_disturbed, name, n))
        for name, n in [("f1", 10), ("f3", 6), ("f17", 10), ("f21", 6), ("f22", 10), ("ackley", 12)]
    },
}
REPORT = ["LunarLander", "DoublePendulum", "Pushing"]
DEVELOPMENT = [name for name in CONTROLLERS if name not in REPORT[1:]]
