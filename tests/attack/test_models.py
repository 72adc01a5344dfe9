import copy
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import nn

from dfo_tune import attack

FORMS = {
    "probabilities": lambda z: z.softmax(1),
    "log-probabilities": lambda z: z.log_softmax(1),
    "attribute": lambda z: SimpleNamespace(logits=z),
    "dict": lambda z: {"logits": z},
    "tuple": lambda z: (z, "features"),
    "array": lambda z: z.numpy(),
    "pooled": lambda z: z[:, :, None, None],
    "impossible class": lambda z: torch.cat([z, torch.full_like(z[:, :1], -torch.inf)], 1),
    "tiny": lambda z: z * 1e-6,
    "huge": lambda z: z * 1e6,
}


@pytest.mark.parametrize("form", FORMS)
def test_scores_may_come_in_any_form(digits, form):
    model, x, y = digits
    result = attack(lambda x: FORMS[form](model(x)), x, y, eps=0.2, max_queries=100, seed=0)
    assert result.clean_accuracy == (model(x).argmax(1) == y).double().mean()
    assert (model(result.x_adv).argmax(1) != y).all()


@pytest.mark.parametrize("squash", [lambda s: s, torch.sigmoid, lambda s: s.sigmoid()[:, None]])
def test_one_output_is_a_logit_or_a_probability(plane, squash):
    model = plane((8,))
    result = attack(lambda x: squash(model.score(x)), model.x, model.y, eps=0.3, seed=0)
    assert (result.clean_accuracy, result.robust_accuracy) == (1, 0)


def test_a_small_logit_is_not_mistaken_for_a_probability():
    layer, x = nn.Linear(1, 1).eval(), torch.tensor([[0.6]])
    layer.load_state_dict({"weight": torch.ones(1, 1), "bias": torch.tensor([-0.5])})
    assert attack(layer, x, [1], eps=0.2, seed=0).x_adv < 0.5
    with pytest.raises(ValueError, match=r"taken for probabilities.*outputs='logits'"):
        attack(lambda x: x - 0.5, x, eps=0.2, seed=0)
    assert attack(lambda x: x - 0.5, x, [1], eps=0.2, outputs="logits", seed=0).x_adv < 0.5


def test_label_methods_use_nothing_but_labels(digits):
    model, x, y = digits
    result = attack(lambda x: model(x).argmax(1).numpy(), x, y, eps=0.2, feedback="labels", seed=0)
    assert result.robust_accuracy < 0.1
    sharp, blunt = (
        attack(lambda x, t=t: t * model(x), x, y, eps=0.2, feedback="labels", seed=0)
        for t in (1, 8)
    )
    assert torch.equal(sharp.x_adv, blunt.x_adv)


def test_a_method_that_needs_scores_says_so(digits, spy):
    model, x, y = digits
    watched = spy(lambda x: model(x).argmax(1))
    with pytest.raises(ValueError, match=r"square needs scores, but feedback is 'labels'.*'rays'"):
        attack(watched, x, y, eps=0.1, method="square", feedback="labels")
    with pytest.raises(ValueError, match=r"gives only labels\. With feedback='labels'"):
        attack(watched, x, y, eps=0.1)
    assert len(watched.rows) == len(x)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_model_in_training_mode_is_tested_in_evaluation_mode_and_left_as_it_was(digits, wrapped):
    trained, x, y = digits
    model = nn.Sequential(nn.BatchNorm2d(1), nn.Dropout(0.5), trained)
    state, modes = copy.deepcopy(model.state_dict()), [m.training for m in model.modules()]
    with pytest.warns(UserWarning, match="training mode"):
        result = attack((lambda x: model(x)) if wrapped else model, x, y, eps=0.2, seed=0)
    assert [m.training for m in model.modules()] == modes
    assert all(torch.equal(value, state[name]) for name, value in model.state_dict().items())
    assert (model.eval()(result.x_adv).argmax(1) != y).all()


@pytest.mark.parametrize("feedback", ["scores", "labels"])
@pytest.mark.parametrize("own_generator", [False, True])
def test_luck_is_no_success_against_a_randomized_model(digits, spy, feedback, own_generator):
    model, x, y = digits
    generator = torch.Generator().manual_seed(1) if own_generator else torch.manual_seed(1)

    def noisy(x):
        scores = model(x + 0.08 * torch.randn(x.shape, generator=generator))
        return scores if feedback == "scores" else scores.argmax(1)

    watched = spy(noisy)
    with pytest.warns(UserWarning, match="randomized"):
        result = attack(watched, x, y, eps=0.2, feedback=feedback, max_queries=400, seed=0)
    found = result.distance > 0
    again = torch.stack([noisy(result.x_adv[found]) for _ in range(100)])
    again = again.argmax(2) if feedback == "scores" else again
    assert found.sum() > 30
    assert (again != y[found]).float().mean() > 0.75
    assert result.queries.max() <= 400
    assert result.queries.sum() == len(watched.rows)


def test_flat_scores_prove_nothing(digits):
    model, x, y = digits
    with pytest.warns(UserWarning, match=r"no query changed the scores.*proves nothing"):
        attack(lambda x: model((16 * x).round() / 16), x, y, eps=0.01, max_queries=40)


def test_a_model_may_spoil_its_input_and_reuse_its_output(digits):
    model, x, y = digits
    buffer, kept = torch.empty(512, 10), x.clone()

    def careless(x):
        buffer[: len(x)] = model(x)
        x.zero_()
        return buffer[: len(x)]

    results = [attack(each, x, y, eps=0.2, seed=0) for each in (careless, model)]
    assert torch.equal(results[0].x_adv, results[1].x_adv)
    assert torch.equal(x, kept)


def test_global_generators_are_untouched(digits):
    before = torch.get_rng_state(), np.random.get_state()[1].copy()  # noqa: NPY002
    for method in ("auto", "square", "spsa", "drift"):
        attack(*digits, eps=0.1, method=method, max_queries=20)
    assert torch.equal(torch.get_rng_state(), before[0])
    assert np.array_equal(np.random.get_state()[1], before[1])  # noqa: NPY002


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (nn.Linear(5, 2).eval(), ValueError, r"failed on inputs of shape \(60, 1, 8, 8\)"),
        (lambda x: x, ValueError, r"returned the shape \(60, 1, 8, 8\)"),
        (lambda x: x.flatten(1)[:3], ValueError, r"For 60 inputs .* shape \(3, 64\)"),
        (lambda x: x.flatten(1) / 0, ValueError, "NaN at or near input 0"),
        (lambda x: ["cat"] * len(x), TypeError, "return logits, probabilities or class numbers"),
        (lambda x: x.flatten(1)[:, :4], ValueError, "class 9, but the model has 4"),
        ("resnet", TypeError, "must be a module or a function"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(digits, model, error, message):
    with pytest.raises(error, match=message):
        attack(model, *digits[1:], eps=0.1)


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, torch.nan])
def test_what_was_found_survives_an_error_or_ctrl_c(digits, trouble):
    model, x, y = digits
    calls = iter(range(10**6))

    def failing(x):
        if next(calls) < 8:
            return model(x)
        if trouble is KeyboardInterrupt:
            raise KeyboardInterrupt
        return model(x) * trouble

    if trouble is KeyboardInterrupt:
        with pytest.warns(UserWarning, match="Interrupted"):
            result = attack(failing, x, y, eps=0.2, seed=0)
    else:
        with pytest.raises(ValueError, match="NaN") as caught:
            attack(failing, x, y, eps=0.2, seed=0)
        result = caught.value.partial_result
    assert not result.complete
    assert (result.distance > 0).sum() > 5
    assert torch.equal(model(result.x_adv).argmax(1) != y, result.success)


def test_a_plateau_is_crossed():
    def steps(x):
        return ((x[:, :4] - 0.5) * torch.tensor([1, -1, -1, 1]) > 0.05).all(1).float() - 0.5

    assert attack(steps, torch.full((10, 12), 0.5), eps=0.1, seed=0).success.all()
