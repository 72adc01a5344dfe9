import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv

from dfo_tune import Policy

SAMPLE = Path(__file__).parents[1] / "samples" / "policy-v1.npz"
OBSERVATIONS = np.random.default_rng(0).normal(size=(6, 3))


def altered(path, header=(), **arrays):
    with np.load(SAMPLE) as archive:
        text = json.dumps(json.loads(archive["header"].item()) | dict(header))
        np.savez(path, **{**archive, "header": text, **arrays})
    return path


def test_evaluation_equals_a_plain_loop_and_changes_nothing(pendulum):
    policy, env = pendulum.policy_, gym.make("Pendulum-v1")
    before = policy(OBSERVATIONS)
    (observation, _), total, done = env.reset(seed=3), 0.0, False
    while not done:
        observation, reward, _, done, _ = env.step(policy(observation))
        total += reward
    assert policy.evaluate("Pendulum-v1", 4, seed=1)[2] == total
    assert np.array_equal(policy(OBSERVATIONS), before)
    assert np.array_equal(before, [policy(each) for each in OBSERVATIONS])


@pytest.mark.filterwarnings("ignore:Evaluation environment is not wrapped")
def test_stable_baselines_can_evaluate_it(pendulum):
    env = DummyVecEnv([lambda: gym.make("Pendulum-v1")] * 2)
    env.seed(0)
    mean, _ = evaluate_policy(pendulum.policy_, env, n_eval_episodes=2)
    assert mean == pytest.approx(pendulum.score(n_episodes=2), rel=1e-5)


@pytest.mark.parametrize("wrong", [np.zeros(4), (np.zeros(3), {}), {"a": 1}, [np.nan] * 3])
def test_a_wrong_observation_is_refused(pendulum, wrong):
    with pytest.raises(ValueError, match="observation"):
        pendulum.predict(wrong)


def test_saving_keeps_the_normalizer_and_the_exact_path(pendulum, tmp_path):
    pendulum.policy_.save(tmp_path / "mine.policy")
    loaded = Policy.load(tmp_path / "mine.policy", "Pendulum-v1")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.policy"]
    assert np.array_equal(loaded(OBSERVATIONS), pendulum.predict(OBSERVATIONS))
    assert np.array_equal(pickle.loads(pickle.dumps(loaded))(OBSERVATIONS), loaded(OBSERVATIONS))


def test_version_1_files_open_and_mean_what_the_manual_says():
    with np.load(SAMPLE, allow_pickle=False) as file:
        x = np.clip((OBSERVATIONS - file["mean"]) * file["scale"], -10, 10)
        first, last = file["weights"][:32].reshape(4, 8), file["weights"][32:].reshape(12, 1)
    outputs = np.hstack([np.tanh(x @ first[:-1] + first[-1]), x]) @ last[:-1] + last[-1]
    policy = Policy.load(SAMPLE)
    assert np.allclose(policy(OBSERVATIONS), np.clip(2 * outputs, -2, 2), atol=1e-6)
    assert policy.evaluate("Pendulum-v1").mean() > -300


def test_a_policy_loads_and_acts_without_gymnasium_or_torch():
    program = "import sys; sys.modules.update(gymnasium=None, torch=None, sklearn=None)\n"
    program += f"from dfo_tune import Policy; print(Policy.load({str(SAMPLE)!r})([1, 0, 0]).shape)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "(1,)"


def test_a_policy_of_another_environment_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"belongs to Pendulum-v1.*shape=\(3,\).*shape=\(4,\)"):
        Policy.load(SAMPLE).evaluate("CartPole-v1")
    with pytest.raises(ValueError, match="belongs to Twin-v0, not to Pendulum-v1"):
        Policy.load(altered(tmp_path / "a.npz", {"env_id": "Twin-v0"}), "Pendulum-v1")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 3}}, "Upgrade dfo-tune"),
        ({"header": {"format": "other"}}, "not a dfo-tune policy"),
        ({"header": {"network": {"sizes": [3, 1], "activations": ["exec"]}}}, "damaged"),
        ({"header": {"observations": {"kind": "Box", "shape": [10**12]}}}, "damaged"),
        ({"weights": np.zeros(3)}, "damaged"),
        ({"scale": np.full(3, np.nan)}, "damaged"),
        ({"weights": np.array([print], object)}, "damaged"),
    ],
)
def test_a_file_with_wrong_contents_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        Policy.load(altered(tmp_path / "a.npz", **changes))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.integers(0, SAMPLE.stat().st_size - 1), st.integers(0, 255), st.booleans())
def test_a_damaged_byte_is_refused_or_harmless(tmp_path, place, byte, cut):
    data = SAMPLE.read_bytes()
    (tmp_path / "a").write_bytes(data[:place] + bytes([byte]) + data[place + 1 :] * (not cut))
    try:
        outcome = Policy.load(tmp_path / "a")(OBSERVATIONS).tolist()
    except ValueError as error:
        outcome = "damaged" in str(error)
    assert outcome in (True, Policy.load(SAMPLE)(OBSERVATIONS).tolist())
