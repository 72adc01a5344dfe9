from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from scipy.special import expit, softmax
from torch.distributions import Bernoulli, Categorical, Normal

from dfo_tune import PolicySearch
from dfo_tune_gym.environments.spaces import describe_actions
from dfo_tune_gym.learners.backpropagation import Adam, Trainable
from dfo_tune_gym.learners.critic import Returns
from dfo_tune_gym.learners.distribution import ActionDistribution
from dfo_tune_gym.policies.actions import actions_for
from dfo_tune_gym.policies.networks import Dense, perceptron
from dfo_tune_gym.rollouts.trajectories import Explorer

MIXED = spaces.Tuple([spaces.Discrete(3), spaces.Box(-1, 1, (2,)), spaces.MultiBinary(1)])
ACTIONS = actions_for(describe_actions(MIXED))


def fit(env, max_steps, **options):
    return PolicySearch(
        env, max_steps=max_steps, **{"method": "ppo", "random_state": 0} | options
    ).fit()


def follow(observation, action):
    return -abs(action[0] - observation[0])


@pytest.mark.parametrize(
    "network",
    [perceptron(3, (), 2), perceptron(3, (5, 4), 2), Dense((3, 5, 2), ("relu", "tanh"))],
    ids=lambda network: network.summary(),
)
def test_a_networks_gradient_matches_differences(network):
    rng = np.random.default_rng(0)
    weights, inputs, slopes = (rng.normal(size=size) for size in (network.size, (6, 3), (6, 2)))

    def loss(weights):
        return (network.bind(weights[None])(inputs) * slopes).sum()

    trainable = Trainable(network, weights)
    trainable.forward(np.float32(inputs))
    trainable.backward(np.float32(slopes))
    wanted = [(loss(weights + h) - loss(weights - h)) / 2e-6 for h in 1e-6 * np.eye(network.size)]
    assert trainable.adam.gradient == pytest.approx(wanted, abs=1e-4)


def test_adam_steps_as_torchs_does():
    ours, theirs = Adam(np.ones(4)), torch.ones(4, requires_grad=True)
    optimizer = torch.optim.Adam([theirs], 0.1, (0.9, 0.998))
    for gradient in np.random.default_rng(0).choice(np.float32([-1, 1]), (20, 4)):
        ours.gradient[:], theirs.grad = gradient, torch.tensor(gradient)
        ours.step(0.1)
        optimizer.step()
    assert ours.parameters == pytest.approx(theirs.tolist(), abs=1e-4)


def test_advantages_follow_their_definition():
    rewards, values = np.random.default_rng(0).normal(size=(2, 9))
    lasts, terminal, wanted = np.array([2, 3, 8]), np.array([True, False, False]), []
    for first, last, ended in zip([0, 3, 4], lasts, terminal, strict=True):
        following = [*values[first + 1 : last + 1], 0 if ended else values[last]]
        errors = rewards[first : last + 1] + 0.9 * np.array(following) - values[first : last + 1]
        wanted += [errors[t:] @ 0.72 ** np.arange(len(errors) - t) for t in range(len(errors))]
    assert Returns(rewards, lasts, terminal, 0.9, 0.8).advantages(values) == pytest.approx(wanted)


def test_the_likelihood_and_its_slopes_match_torchs_distributions():
    outputs, noisy = np.random.default_rng(0).standard_normal((2, 8, 6), np.float32)
    masks, log_noise = np.ones((8, 5), bool), np.float32([-1, 0.3])
    masks[::2, 1] = False
    distribution = ActionDistribution(ACTIONS)
    ours = distribution.likelihood(outputs, log_noise, distribution.taken(noisy, masks))

    x, scales = (torch.tensor(each, requires_grad=True) for each in (outputs, log_noise))
    choice = Categorical(logits=x[:, :3].masked_fill(~torch.tensor(masks[:, :3]), -1e9))
    switch, (option, _, on) = Bernoulli(logits=x[:, 5]), ACTIONS(noisy, masks)
    log = Normal(x[:, 3:5], scales.exp()).log_prob(torch.tensor(noisy[:, 3:5])).sum(1)
    log = (
        log
        + choice.log_prob(torch.tensor(option))
        + switch.log_prob(torch.tensor(on[:, 0] * 1.0).float())
    )
    by_outputs, by_noise = torch.autograd.grad(log.sum(), [x, scales], retain_graph=True)
    (entropy_slopes,) = torch.autograd.grad((choice.entropy() + switch.entropy()).sum(), x)
    assert np.allclose(ours.log - np.log(2 * np.pi), log.detach(), atol=1e-4)
    assert np.allclose(ours.by_outputs, by_outputs, atol=1e-4)
    assert np.allclose(ours.by_log_noise.sum(axis=0), by_noise, atol=1e-3)
    assert np.allclose(ours.entropy_slopes, entropy_slopes, atol=1e-5)


def test_the_noise_gives_the_distribution_that_is_learnt_from():
    outputs, n = np.array([0, 1, -1, 0.2, 0, 0.8]), 4000
    explorer = Explorer(ACTIONS, range(n), [np.array([1, 1, 1, 0.1, 0.2, 1])] * n)
    options, amounts, switches = ACTIONS(explorer.perturb(outputs, np.arange(n)))
    assert np.bincount(options) / n == pytest.approx(softmax(outputs[:3]), abs=0.03)
    assert amounts.std(axis=0) == pytest.approx([0.1, 0.2], rel=0.05)
    assert switches.mean() == pytest.approx(expit(0.8), abs=0.03)


def test_it_swings_a_pendulum_up():
    search = fit("Pendulum-v1", 120_000)
    assert search.method_ == "ppo"
    assert search.score() > -250  # Hanging earns about -1,200, and the best policies -150.


def test_it_learns_a_rule_that_no_linear_policy_can_follow(toy):
    env = toy(lambda o, action: action == (o[0] * o[1] > 0), actions=spaces.Discrete(2))
    assert fit(env, 15_000, max_episode_steps=10).score() > 9


def test_the_units_of_observations_and_rewards_do_not_matter(toy):
    def shifted(observation, action):
        return 1e6 * follow((observation - 5000) / 1000, action) - 1e7

    env = toy(shifted, spaces.Box(4000, 6000, (2,)))
    assert (fit(env, 20_000, max_episode_steps=10).score() + 1e8) / 1e6 > -1.5


@pytest.mark.parametrize("policy", ["linear", (8,), torch.nn.Sequential(torch.nn.Linear(2, 1))])
def test_it_trains_the_network_that_is_asked_for(toy, policy):
    options = {"max_episode_steps": 10, "policy": policy}
    size = len(fit(toy(follow), 500, method="ars", **options).policy_.weights)
    search = fit(toy(follow), 20_000, normalize=False, **options)
    assert (len(search.policy_.weights), search.policy_.normalizer.n) == (size, 0)
    assert search.score() > search.history_["mean_return"][1] + 1


def test_workers_and_the_form_of_env_change_nothing():
    options = {"max_steps": 5000, "max_episode_steps": 80}
    alone = fit("CartPole-v1", **options).policy_
    assert alone.network.sizes == (4, 64, 64, 2)
    with ThreadPoolExecutor(3) as executor:
        assert np.array_equal(
            fit("CartPole-v1", executor=executor, **options).policy_.weights, alone.weights
        )
    assert np.array_equal(fit(gym.make("CartPole-v1"), **options).policy_.weights, alone.weights)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_every_step_of_a_vector_environment_is_counted(counted, mode):
    env = gym.vector.VectorWrapper(gym.vector.SyncVectorEnv([counted] * 6, autoreset_mode=mode))
    search = fit(env, 12_001)
    assert counted.steps <= search.n_steps_ <= 12_001
    assert search.policy_.evaluate("CartPole-v1", 5).mean() > 100


def test_a_task_without_rewards_leaves_the_weights_finite(toy):
    with pytest.warns(UserWarning, match="same return"):
        search = fit(toy(lambda *_: 0), 4000, max_episode_steps=10)
    assert np.isfinite(search.policy_.weights).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost_limit": 1}, "'ppo' takes no cost_limit"),
        ({"policy": torch.nn.Sequential(torch.nn.Linear(4, 2), torch.nn.GELU())}, "only a chain"),
        ({"method": "value-iteration"}, "all categories"),
        ({"method": "PP0"}, "Did you mean 'ppo'"),
    ],
)
def test_what_a_method_cannot_do_is_refused_before_any_step(counted, options, message):
    with pytest.raises(ValueError, match=message):
        fit(counted, 1000, **options)
    assert counted.steps == 0
