import pandas as pd
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

from dfo_tune import attack

both_norms = pytest.mark.parametrize("norm", ["linf", "l2"])
both_feedbacks = pytest.mark.parametrize("feedback", ["scores", "labels"])


def test_misclassified_inputs_are_set_aside(digits):
    model, x, y = digits
    y = model(x).argmax(1).index_fill(0, torch.tensor([3, 4]), 0)
    wrong = model(x).argmax(1) != y
    result = attack(model, x, y, eps=0.2, seed=0)
    assert wrong.any()
    assert result.success[wrong].all()
    assert not result.distance[wrong].any()
    assert (result.queries[wrong] == 1).all()


def test_eps_0_gives_the_clean_accuracy(digits):
    model, x, y = digits
    result = attack(model, x, y, eps=0)
    assert result.robust_accuracy == (model(x).argmax(1) == y).double().mean() < 1
    assert torch.equal(result.x_adv, x)


def test_without_labels_the_predictions_stand_in(digits):
    model, x, _ = digits
    result = attack(model, x, eps=0.2, seed=0)
    assert torch.equal(result.y, model(x).argmax(1))
    assert (result.clean_accuracy, result.robust_accuracy) == (1, 0)


def test_one_target_for_all_leaves_its_own_class_alone(digits):
    model, x, y = digits
    result = attack(model, x, y, eps=0.5, target=3, seed=0)
    assert torch.equal(result.success, y != 3)
    assert (result.queries[y == 3] == 1).all()


@both_norms
@both_feedbacks
@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.bfloat16])
def test_examples_hold_in_the_inputs_own_type(plane, spy, dtype, feedback, norm):
    model = plane((3, 5, 5), dtype)
    eps, watched = float(model.distances(norm).max()), spy(model)
    result = attack(watched, model.x, model.y, eps=eps, norm=norm, feedback=feedback, seed=0)
    change = (result.x_adv.double() - model.x.double()).flatten(1)
    assert result.x_adv.dtype == watched.rows.dtype == dtype
    assert change.norm(torch.inf if norm == "linf" else 2, 1).max() <= eps * (1 + 1e-12)
    assert torch.equal(model(result.x_adv).argmax(1) != model.y, result.success)
    assert result.success.sum() > 15


@both_feedbacks
@pytest.mark.parametrize(("norm", "eps"), [("linf", 4 / 255), ("l2", 0.1)])
def test_examples_on_a_grid_survive_being_saved_as_8_bits(plane, feedback, norm, eps):
    model = plane((3, 5, 5))
    x = (255 * model.x).round() / 255
    result = attack(model, x, eps=eps, norm=norm, levels=256, feedback=feedback, seed=0)
    saved = (255 * result.x_adv).round().byte() / 255
    assert torch.allclose(saved, result.x_adv, rtol=0, atol=1e-6)
    assert torch.equal(model(saved).argmax(1) != result.y, result.success)
    assert result.success.sum() > 5
    assert 0.9 * eps < result.distance.max() <= eps * (1 + 1e-6)


@both_norms
@both_feedbacks
def test_a_table_has_its_own_bounds_units_and_fixed_columns(plane, spy, feedback, norm):
    model, units = plane((4,), torch.float64), torch.tensor([1, 1e5, 1e-3, 10]).double()
    table, watched = pd.DataFrame(model.x * units), spy(lambda x: model(x / units))
    limits = {"bounds": (0.25 * units, None), "scale": units, "mask": [True, True, True, False]}
    result = attack(watched, table, eps=0.3, norm=norm, feedback=feedback, seed=0, **limits)
    assert result.success.sum() > 12
    assert (watched.rows >= 0.25 * units).all()
    assert torch.isin(watched.rows[:, 3], torch.tensor(table[3])).all()
    assert (result.x_adv / units - model.x).abs().max() <= 0.3 + 1e-9


@both_feedbacks
def test_features_may_be_unbounded(plane, feedback):
    model = plane((5,))
    x = 100 * model.x[:1]
    eps = 2 * float(model.score(x).abs() / model.normal.abs().sum())
    assert attack(model, x, eps=eps, bounds=None, feedback=feedback, seed=0).success


@pytest.mark.parametrize("loader_size", [1, 7, 100])
def test_a_loader_gives_the_result_of_its_tensors(digits, loader_size):
    model, x, y = digits
    options = {"eps": 0.3, "batch_size": 16, "target": (y + 1) % 10, "max_queries": 30, "seed": 0}
    loader = DataLoader(TensorDataset(x, y), loader_size)
    streamed, whole = attack(model, loader, **options), attack(model, x, y, **options)
    assert torch.equal(streamed.x_adv, whole.x_adv)
    assert torch.equal(streamed.queries, whole.queries)


def test_a_stream_is_read_one_batch_at_a_time(digits, spy):
    model, x, y = digits
    watched, passes = spy(model), []

    def stream():
        for i in range(0, 60, 10):
            passes.append(len(watched.batches))
            yield x[i : i + 10], y[i : i + 10]

    result = attack(watched, stream(), eps=0.2, batch_size=10, keep_inputs=False, seed=0)
    assert passes == sorted(set(passes))
    assert (result.x_adv, len(result.success)) == (None, 60)


X, Y = torch.full((3, 4), 0.5), [0, 1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": X - torch.eye(3, 4).flip(0) * 2}, "Input 0 holds -1.5, outside bounds.*normalize"),
        ({"x": torch.cat([X[:2], X[:1] + 1]), "batch_size": 1}, "Input 2 holds 1.5"),
        ({"x": X * torch.nan}, "Input 0 holds nan"),
        ({"x": X.byte()}, "torch.uint8.*x / 255"),
        ({"x": X[0]}, r"x\[None\]"),
        ({"x": X[:0], "y": []}, "empty"),
        ({"x": DataLoader(X)}, "Leave out y"),
        ({"y": [0, 1]}, r"y has the shape \(2,\).*\(3,\)"),
        ({"y": torch.eye(3)}, "one-hot"),
        ({"y": [0, -1, 0]}, "y holds -1"),
        ({"y": [0, 0.5, 0]}, "y holds 0.5"),
        ({"target": [1, 1, 1]}, "target of input 1 is its own label"),
        ({"target": [1, 0]}, "target has the shape"),
        ({"eps": -1}, "eps must be"),
        ({"eps": [0.1] * 4}, "scale="),
        ({"norm": "l1"}, "Unknown norm"),
        ({"method": "sqare"}, "Did you mean 'square'"),
        ({"feedback": "label"}, "Did you mean 'labels'"),
        ({"outputs": "logit"}, "Did you mean 'logits'"),
        ({"bounds": (1, 0)}, "reversed"),
        ({"bounds": 1}, "must be a pair"),
        ({"bounds": ([0, 0], 1)}, r"broadcasts to one input's shape, \(4,\)"),
        ({"mask": [False] * 4}, "no feature"),
        ({"scale": [1, 1, 1, 0]}, "scale must be positive"),
        ({"levels": 256}, "not one of the levels"),
        ({"levels": 3}, "less than the step"),
        ({"max_queries": 0}, "max_queries"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_bad_input_is_refused_before_any_query(spy, options, message):
    watched = spy(lambda x: x)
    with pytest.raises(ValueError, match=message):
        attack(watched, **{"x": X, "y": Y, "eps": 0.1} | options)
    assert not watched.batches
