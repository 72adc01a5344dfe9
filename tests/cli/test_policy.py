import re
from pathlib import Path

import gymnasium as gym
import pytest
from PIL import Image

from dfo_tune import Policy
from dfo_tune_cli.main import main

SAMPLE = str(Path(__file__).parents[1] / "samples" / "policy-v1.npz")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISPLAY", raising=False)


def reported(text):
    return float(re.search(r"new episodes: (\S+)", text)[1])


def test_training_saves_the_policy_and_its_curve(capsys):
    assert main(["policy", "CartPole-v1", "--max-steps", "2e4"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"cma-es .* steps, return", err)
    assert reported(out) == Policy.load("CartPole-v1.npz").evaluate("CartPole-v1").mean() >= 475
    with Image.open("CartPole-v1.png") as curve:
        assert len(curve.getcolors(10**6)) > 10


def test_training_again_loses_no_earlier_policy(capsys, tmp_path):
    written = []
    for seed in "012":
        arguments = ["--max-steps", "300", "--episodes", "1", "--seed", seed]
        assert main(["policy", "CartPole-v1", *arguments]) == 0
        written.append(Path("CartPole-v1.npz").read_bytes())
    assert "now in CartPole-v1.2.npz" in capsys.readouterr().err
    assert [Path(f"CartPole-v1.{i}.npz").read_bytes() for i in (1, 2)] == written[:2]


def test_a_saved_policy_is_tested_and_recorded(capsys, tmp_path):
    arguments = ["--load", SAMPLE, "--episodes", "3", "--gif", "swing.gif"]
    assert main(["policy", "Pendulum-v1", *arguments, "--max-episode-steps", "40"]) == 0
    returns = Policy.load(SAMPLE).evaluate("Pendulum-v1", 3, max_episode_steps=40)
    assert reported(capsys.readouterr().out) == pytest.approx(returns.mean(), rel=1e-4)
    assert [path.name for path in tmp_path.iterdir()] == ["swing.gif"]
    with Image.open("swing.gif") as gif:
        assert gif.n_frames > 10


def test_a_saved_policy_is_tested_with_its_environments_masks(capsys):
    taxi = next(name for name in gym.registry if name.startswith("Taxi"))
    common = ["policy", taxi, "--max-episode-steps", "10"]
    assert main([*common, "--max-steps", "300", "--save", "taxi"]) == 0
    capsys.readouterr()
    assert main([*common, "--load", "taxi"]) == 0
    assert reported(capsys.readouterr().out) >= -10  # An illegal pickup costs 10 by itself.


def test_an_old_style_environment_gets_one_line(capsys, monkeypatch):
    from gymnasium.envs.classic_control import CartPoleEnv

    def reset(env):
        return env.state

    monkeypatch.setattr(CartPoleEnv, "reset", reset)
    assert main(["policy", "CartPole-v1"]) == 2
    assert "returns (observation, info)" in capsys.readouterr().err.splitlines()[-1]


def test_ctrl_c_saves_the_best_so_far(monkeypatch):
    from gymnasium.envs.classic_control import CartPoleEnv

    step, left = CartPoleEnv.step, iter(range(15_000))

    def interrupted(env, action):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return step(env, action)

    with monkeypatch.context() as patch:
        patch.setattr(CartPoleEnv, "step", interrupted)
        assert main(["policy", "CartPole-v1", "--save", "best"]) == 130
    assert Policy.load("best").evaluate("CartPole-v1", 5).mean() > 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cartpole-v1"], "Did you mean 'CartPole-v1'"),
        (["CartPole-v1", "--load", SAMPLE], "belongs to Pendulum-v1"),
        (["CartPole-v1", "--load", __file__], "not a dfo-tune policy"),
        (["CartPole-v1", "--load", "absent"], "No such file"),
        (["Pendulum-v1", "--load", SAMPLE, "--max-steps", "5"], "--max-steps is for training"),
        (["Pendulum-v1", "--load", SAMPLE, "--gif", SAMPLE], "are both"),
        (["CartPole-v1", "--save", "absent/a"], "folder of --save"),
        (["CartPole-v1", "--curve", "a.txt"], "must end in .png"),
        (["CartPole-v1", "--max-steps", "0"], "positive whole number"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(capsys, tmp_path, arguments, message):
    assert main(["policy", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())
