import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from dfo_tune import PolicySearch


class Throttle(gym.Env):
    """Ten steps, each earning its speed and costing its square. So 2.5 buys a return of 5."""

    observation_space = gym.spaces.Box(0, 1, (1,))
    action_space = gym.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return np.ones(1, np.float32), {}

    def step(self, action):
        self.steps, speed = self.steps + 1, float(action[0])
        fuel = speed**2 * self.np_random.uniform(0.8, 1.2)
        return np.ones(1, np.float32), speed, self.steps == 10, False, {"fuel": fuel}


def search(env=Throttle, **options):
    defaults = {"cost_limit": 2.5, "cost_key": "fuel", "max_steps": 10_000, "random_state": 0}
    return PolicySearch(env, policy="linear", max_episode_steps=10, **defaults | options)


@pytest.mark.parametrize("method", ["auto", "spsa", "snowpac", "augmented-lagrangian"])
def test_the_policy_spends_up_to_its_limit(method):
    fitted = search(method=method).fit()
    assert 4.3 < fitted.score() <= 5.05
    assert fitted.history_["mean_cost"].iloc[-1] <= 2.5


def test_a_loose_limit_costs_nothing():
    assert search(cost_limit=50).fit().score() > 9.5


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_vector_environments_report_costs(mode):
    fitted = search(lambda: SyncVectorEnv([Throttle] * 4, autoreset_mode=mode)).fit()
    last = fitted.history_.iloc[-1]
    assert last["mean_cost"] == pytest.approx(last["mean_return"] ** 2 / 10, rel=0.07)


def test_a_limit_out_of_reach_is_reported():
    with pytest.warns(UserWarning, match="above cost_limit=-1"):
        assert abs(search(cost_limit=-1).fit().score()) < 1


def test_a_target_counts_only_within_the_limit():
    assert search(target=7).fit().n_steps_ > 9000


def test_a_run_with_costs_replays_from_its_checkpoint(tmp_path):
    first, again = (search(max_steps=3000, checkpoint=tmp_path / "run").fit() for _ in range(2))
    assert again.history_.equals(first.history_)
    with pytest.raises(ValueError, match="cost limit"):
        search(cost_limit=3, checkpoint=tmp_path / "run").fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost_key": "cost"}, r"no 'cost', only \['fuel'\]"),
        ({"method": "nelder-mead"}, "takes no constraints such as cost_limit.*cma-es"),
        ({"cost_limit": "low"}, "cost_limit"),
    ],
)
def test_a_bad_limit_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        search(**options).fit()
