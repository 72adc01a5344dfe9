import math

import pytest
import torch

from dfo_tune import attack

ORDERS = {"linf": math.inf, "l2": 2}
both_norms = pytest.mark.parametrize("norm", ORDERS)
both_feedbacks = pytest.mark.parametrize("feedback", ["scores", "labels"])


@both_norms
@pytest.mark.parametrize(("feedback", "slack"), [("scores", 1.02), ("labels", 1.1)])
def test_the_distance_to_a_plane_is_found(plane, feedback, slack, norm):
    model = plane((12,))
    result = attack(model, model.x, model.y, norm=norm, feedback=feedback, bounds=None, seed=0)
    ratios = result.distance / model.distances(norm)
    assert ratios.min() > 0.999
    assert ratios.median() < slack
    assert result.median_distance == result.distance.median()


@both_norms
@pytest.mark.parametrize(
    "method", ["patchwork", "square", "sign-hunter", "simba", "drift", "rays", "hop-skip-jump"]
)
def test_every_native_method_gives_true_examples_and_counts(digits, spy, method, norm):
    model, x, y = digits
    x, y, watched = x[:12], y[:12], spy(model)
    feedback = "labels" if method in ("drift", "rays", "hop-skip-jump") else "scores"
    options = {"norm": norm, "method": method, "feedback": feedback, "max_queries": 150}
    result = attack(watched, x, y, seed=0, **options)
    assert result.success.all()
    assert (model(result.x_adv).argmax(1) != y).all()
    assert torch.allclose(result.distance, (result.x_adv - x).flatten(1).norm(ORDERS[norm], 1))
    assert result.queries.max() <= 150
    assert result.queries.sum() == len(watched.rows)
    assert 0 <= watched.rows.min() <= watched.rows.max() <= 1


@both_feedbacks
def test_a_list_of_radii_shares_one_search(plane, feedback):
    model = plane((8,))
    exact = model.distances("linf").sort().values
    gaps = (exact[1:] / exact[:-1])[2:].topk(3).indices.sort().values + 2
    radii = (exact[gaps + 1] * 0.99).tolist()
    result = attack(model, model.x, model.y, eps=radii[::-1], feedback=feedback, seed=0)
    assert result.eps == tuple(radii)
    assert result.robust_accuracy_at(radii) == [(exact > r).double().mean() for r in radii]
    assert result.robust_accuracy == result.robust_accuracy_at(radii[-1])
    assert result.distance[~result.success].isinf().all()
    assert result.queries[result.distance <= radii[0]].max() < 1000
    assert f"at {radii[1]:.4g}" in repr(result)


def test_the_curve_gives_the_accuracy_at_every_radius(digits):
    result = attack(*digits, max_queries=60, seed=0)
    radii, accuracies = result.accuracy_curve()
    assert (radii[0], accuracies[-1]) == (0, 0)
    assert accuracies[0] == pytest.approx(result.clean_accuracy)
    assert result.robust_accuracy_at(radii) == pytest.approx(accuracies.tolist())
    low, high = result.robust_interval_at(result.median_distance)
    assert low < result.clean_accuracy / 2 < high


def test_one_radius_says_nothing_of_another(digits):
    result = attack(*digits, eps=0.1, max_queries=5, seed=0)
    assert result.robust_accuracy_at(0.1) == result.robust_accuracy
    with pytest.raises(ValueError, match="eps=None"):
        result.robust_accuracy_at(0.05)


@both_feedbacks
def test_a_least_distance_in_eight_bits_is_a_whole_number_of_levels(plane, feedback):
    model = plane((6,))
    x = (model.x * 255).round() / 255
    exact = (model.score(x).abs() / model.normal.abs().sum() * 255).floor() + 1
    result = attack(model, x, levels=256, feedback=feedback, seed=0)
    assert torch.allclose(result.distance * 255, exact, atol=1e-3)


@both_feedbacks
def test_an_input_that_cannot_be_fooled_is_infinitely_far(feedback):
    with pytest.warns(UserWarning, match="proves nothing"):
        result = attack(lambda x: x[:, :1] * 0 + 5.5, torch.rand(3, 4), feedback=feedback, seed=0)
    assert result.median_distance == math.inf
    assert result.robust_accuracy_at(1) == 1


def test_a_general_method_needs_one_radius(digits):
    with pytest.raises(ValueError, match="within one radius"):
        attack(*digits, method="cma-es")


def test_a_function_of_numpy_arrays_is_given_those(plane):
    model = plane((1, 4, 4))

    def predict(images):
        return (images.astype("float32") - 0.5).reshape(-1, 16) @ model.normal.numpy().ravel()

    result = attack(predict, model.x.numpy(), outputs="logits", max_queries=300, seed=0)
    assert (result.distance / model.distances("linf")).median() < 1.05
