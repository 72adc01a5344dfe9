from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.vector.utils import iterate

from dfo_tune import Policy, PolicySearch

SAMPLE = Path(__file__).parents[1] / "samples" / "policy-composite-v2.npz"


class Console(gym.Env):
    """Pays for a dial at 4, the highest gear allowed, and a lamp that follows the observation."""

    observation_space = spaces.Box(-1, 1, (1,), np.float64)
    action_space = spaces.Dict(
        dial=spaces.Box(2, 5, (1,)),
        levers=spaces.Tuple([spaces.Discrete(3, start=1), spaces.MultiBinary(1)]),
    )
    max_episode_steps = 4

    def __init__(self, form="nested"):
        self.form = form

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = self.np_random.integers(2, 5)
        return self.deal()

    def step(self, action):
        assert self.action_space.contains(action), action
        gear, lamp = action["levers"]
        assert self.gears[gear - 1]
        reward = gear + (lamp[0] == (self.shown[0] > 0)) - abs(action["dial"][0] - 4)
        self.left -= 1
        observation, info = self.deal()
        return observation, float(reward), bool(self.left == 0), False, info

    def deal(self):
        self.shown = self.np_random.uniform(-1, 1, 1)
        self.gears = np.int8(np.arange(3) != self.np_random.integers(3))
        masks = {
            "nested": {"dial": None, "levers": (self.gears, np.int8([2]))},
            "in part": {"levers": (self.gears, None)},
            "flat": np.append(self.gears, [1, 1]),
            "unknown part": {"wheel": self.gears},
            "short": {"levers": (self.gears,)},
        }
        return self.shown, {"action_mask": masks[self.form]}


def fit(env, max_steps=100, **options):
    return PolicySearch(env, max_steps=max_steps, random_state=0, **options).fit().policy_


@pytest.mark.parametrize(("method", "steps"), [("auto", 5000), ("ppo", 15_000)])
def test_every_part_is_learnt(method, steps):
    policy = fit(Console, steps, method=method)
    for shown, gears, best in [(0.7, [1, 1, 0], 2), (-0.7, [0, 1, 1], 3)]:
        action = policy([shown], {"levers": (gears, None)})
        assert action["dial"] == pytest.approx([4], abs=0.3)
        assert action["levers"] == (best, [shown > 0])


@pytest.mark.parametrize("form", ["nested", "flat"])
def test_actions_are_valid_and_masks_obeyed_in_every_form(in_each_form, plain_loop, form):
    policy = fit(env := in_each_form(make := partial(Console, form)))
    assert policy.evaluate(env, 7).tolist() == plain_loop(policy, make(), 7)


@pytest.mark.parametrize("form", ["nested", "in part", "flat"])
def test_a_batch_a_file_and_an_export_act_as_single_calls_do(tmp_path, form):
    (trained := fit(partial(Console, form))).save(tmp_path / "a")
    policy, env = Policy.load(tmp_path / "a", Console), Console(form)
    rows, infos = zip(*(env.reset(seed=seed) for seed in range(5)), strict=True)
    rows, masks = np.array(rows), [info["action_mask"] for info in infos]
    flat = partial(spaces.flatten, env.action_space)
    wanted = [flat(action) for action in map(trained, rows, masks)]
    batched = gym.vector.utils.batch_space(env.action_space, 5)
    exported = policy.to_torch()(rows, masks)
    exported = {"dial": exported["dial"].detach(), "levers": exported["levers"]}
    for batch in policy(rows, masks), policy.predict(rows, action_masks=masks)[0], exported:
        assert np.allclose(list(map(flat, iterate(batched, batch))), wanted, atol=1e-5)


def test_one_mask_serves_a_batch_that_is_as_long_as_the_mask(toy):
    actions = spaces.Tuple([spaces.Discrete(3), spaces.Box(-1, 1, (1,))])
    env = toy(lambda _, action: -action[0] + action[1][0], actions=actions)
    policy = fit(env, 600, max_episode_steps=10)
    assert policy(np.zeros((2, 2)), ([0, 0, 1], None))[0].tolist() == [2, 2]


def test_a_flat_mask_is_an_input_of_an_exported_graph():
    masks = torch.cat([torch.eye(3), torch.ones(3, 2)], dim=1)
    program = torch.export.export(fit(Console).to_torch(), (torch.zeros(3, 1), torch.ones(3, 5)))
    assert program.module()(torch.zeros(3, 1), masks)["levers"][0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("form", ["unknown part", "short"])
def test_a_mask_that_does_not_fit_the_parts_is_refused(form):
    with pytest.raises(ValueError, match=r"does not fit the actions Dict.* a dict with a mask"):
        fit(partial(Console, form))


def test_version_2_files_open_and_mean_what_the_manual_says():
    with np.load(SAMPLE, allow_pickle=False) as file:
        matrix, bias = file["weights"].reshape(2, 5)
        dial, *gears, lamp = (0.5 - file["mean"]) * file["scale"] * matrix + bias
    action = Policy.load(SAMPLE, Console)([0.5], [1] * 5)
    assert action["dial"] == pytest.approx([3.5 + 1.5 * dial])
    assert action["levers"] == (1 + np.argmax(gears), [lamp > 0])
