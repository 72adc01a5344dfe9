import numpy as np
import pytest
import torch
from gymnasium import spaces
from torch import nn

from dfo_tune import Policy, PolicySearch

ROWS = np.random.default_rng(0).uniform(-1, 1, (5, 2))


class Plain(nn.Module):
    def __init__(self):
        super().__init__()
        self.second, self.first = nn.Linear(4, 1), nn.Linear(2, 4)

    def forward(self, x):
        return torch.tanh(self.second(self.first(x).relu()))


class Gated(Plain):
    def forward(self, x):
        return self.second(nn.functional.silu(self.first(x))) + x[:, 1:]


def follow(observation, action):
    return -abs(action[0] - observation[0])


def fit(env, max_steps=4000, **options):
    return PolicySearch(
        env, max_steps=max_steps, max_episode_steps=10, random_state=0, **options
    ).fit()


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("kind", [Plain, Gated])
def test_a_module_is_trained_as_a_copy(toy, kind):
    module = kind()
    before = [parameter.clone() for parameter in module.parameters()]
    search = fit(toy(follow), policy=module)
    assert search.score() > -2.5
    assert all(map(torch.equal, before, module.parameters()))
    assert module.training
    exported = search.policy_.to_torch()(torch.tensor(ROWS)).detach()
    assert np.allclose(exported, search.predict(ROWS), atol=1e-5)


@pytest.mark.parametrize("kind", [Plain, Gated])
def test_training_starts_from_the_modules_own_function(toy, kind):
    module = kind()
    policy = fit(toy(follow), policy=module, target=-100).policy_
    own = module(torch.tensor(ROWS).float()).detach().clamp(-1, 1)
    assert np.allclose(policy(ROWS), own, atol=1e-6)


def test_a_chain_of_plain_layers_loads_without_its_module(toy, tmp_path):
    policy = fit(toy(follow), 500, policy=Plain()).policy_
    policy.save(tmp_path / "a")
    assert np.array_equal(Policy.load(tmp_path / "a")(ROWS), policy(ROWS))


def test_any_other_module_must_be_given_again(toy, tmp_path):
    module = Gated()
    module.first.requires_grad_(False)
    policy = fit(toy(follow), 500, policy=module).policy_
    policy.save(tmp_path / "a")
    assert len(policy.weights) == 5
    assert np.array_equal(Policy.load(tmp_path / "a", module=module)(ROWS), policy(ROWS))
    other = Gated()
    with pytest.raises(ValueError, match=r"'Gated'.*module=\.\.\."):
        Policy.load(tmp_path / "a")
    with pytest.raises(ValueError, match="but the module has"):
        Policy.load(tmp_path / "a", module=other)
    other.first.requires_grad_(False)
    with pytest.raises(ValueError, match="frozen parameters"):
        Policy.load(tmp_path / "a", module=other)


def test_a_module_gives_one_result_on_workers_and_after_a_resume(toy, tmp_path):
    module = nn.Sequential(nn.Linear(2, 3), nn.ELU(), nn.Linear(3, 1))
    alone = fit(toy(follow), 600, policy=module, checkpoint=tmp_path / "a").policy_
    assert np.array_equal(fit(toy(follow), 600, policy=module, n_jobs=2).policy_(ROWS), alone(ROWS))
    module[0].reset_parameters()  # As in a new process.
    resumed = fit(toy(follow), 600, policy=module, checkpoint=tmp_path / "a").policy_
    assert np.array_equal(resumed(ROWS), alone(ROWS))


def test_a_module_sees_images_in_their_shape(toy):
    module = nn.Sequential(nn.Conv2d(1, 1, 2), nn.Flatten())
    env = toy(lambda image, action: follow(image[0, 1], action), spaces.Box(-1, 1, (1, 2, 2)))
    assert fit(env, policy=module).score() > -2


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Linear(3, 1), r"take a tensor of shape \('batch', 2\)"),
        (nn.Linear(2, 3), "gives 3 outputs, but the actions need 1"),
        (nn.LSTM(2, 1), "return one tensor"),
        (nn.Linear(2, 1).requires_grad_(False), "none to train"),
    ],
)
def test_a_module_that_does_not_fit_is_refused(toy, module, message):
    with pytest.raises(ValueError, match=message):
        fit(toy(None), policy=module)


@pytest.mark.parametrize(
    "actions",
    [
        spaces.Box(0, 4, (2, 1)),
        spaces.Box(-5, 5, (2,), np.int32),
        spaces.Discrete(3, start=1),
        spaces.MultiDiscrete([2, 3]),
        spaces.MultiBinary(2),
    ],
    ids=str,
)
def test_the_export_acts_as_the_policy_does(toy, actions):
    space = spaces.Dict(a=spaces.Box(0, 9, (2, 2)), b=spaces.MultiDiscrete([2, 3], start=[1, 1]))
    env = toy(lambda o, action: np.sum(action) * (o["a"][0, 0] - 4 * o["b"][0]), space, actions)
    policy = fit(env, 600, policy=(3, 3)).policy_
    space.seed(0)
    each = [space.sample() for _ in range(8)]
    batch = {key: np.array([one[key] for one in each]) for key in space}
    exported = policy.to_torch()
    assert np.allclose(exported(batch).detach(), policy(batch), atol=1e-4)
    assert actions.contains(exported(each[0]).detach().numpy())


def test_the_export_survives_torch_export(pendulum):
    rows = torch.randn(4, 3)
    program = torch.export.export(pendulum.policy_.to_torch(), (rows,)).module()
    assert np.allclose(program(rows).detach(), pendulum.predict(rows.numpy()), atol=1e-4)


@pytest.mark.parametrize("kind", [Plain, Gated])
@pytest.mark.parametrize(
    "mode",
    [lambda: torch.autocast("cpu"), torch.inference_mode, lambda: torch.device("meta")],
    ids=["autocast", "inference", "device"],
)
def test_the_callers_modes_change_nothing(toy, kind, mode):
    module = kind()
    plain = fit(toy(follow), 400, policy=module).policy_
    with mode():
        policy = fit(toy(follow), 400, policy=module).policy_
        actions, exported = policy(ROWS), policy.to_torch()
    assert np.array_equal(actions, plain(ROWS))
    assert np.array_equal(policy(ROWS), actions)
    assert np.allclose(exported(torch.tensor(ROWS)).detach(), actions, atol=1e-5)
    assert not any(each.is_inference() for each in exported.parameters())


class Remembering(Gated):
    def forward(self, x):
        self.last = x
        return super().forward(x)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "make",
    [
        Remembering,
        lambda: torch.jit.script(nn.Sequential(nn.Linear(2, 1), nn.ELU())),
        lambda: nn.utils.parametrizations.weight_norm(nn.Linear(2, 1)),
    ],
    ids=["remembering", "scripted", "weight norm"],
)
@torch.no_grad()
def test_an_unusual_module_is_trained_and_resumed(toy, tmp_path, make):
    with torch.enable_grad():
        modules = make(), make()
    modules[1](torch.ones(1, 2))
    one, other = (fit(toy(follow), 400, policy=m, checkpoint=tmp_path / "a") for m in modules)
    assert np.array_equal(one.predict(ROWS), other.predict(ROWS))


def test_a_module_that_is_random_lazy_or_gives_nan_is_named(toy):
    class Noisy(Plain):
        def forward(self, x):
            return super().forward(x) + torch.randn(1)

    class Root(Plain):
        def forward(self, x):
            return (super().forward(x) - 2).sqrt()

    with pytest.warns(UserWarning, match="random or keeps a state"):
        fit(toy(follow), 400, policy=Noisy())
    with pytest.raises(ValueError, match="module gave NaN"):
        fit(toy(follow), policy=Root())
    with pytest.raises(ValueError, match="lazy layers"):
        fit(toy(follow), policy=nn.LazyLinear(1))


@pytest.mark.parametrize("other", [nn.ELU(alpha=2.0), nn.SiLU()], ids=str)
def test_a_checkpoint_of_a_module_with_other_code_is_refused(toy, tmp_path, other):
    def train(activation):
        module = nn.Sequential(nn.Linear(2, 3), activation, nn.Linear(3, 1))
        fit(toy(follow), 400, policy=module, checkpoint=tmp_path / "a")

    train(nn.ELU())
    with pytest.raises(ValueError, match=r"the episode from .* and now gives"):
        train(other)
