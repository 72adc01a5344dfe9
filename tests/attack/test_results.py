import io

import pytest
import torch
from matplotlib.figure import Figure

from dfo_tune import attack


@pytest.fixture(scope="module")
def result(digits):
    return attack(*digits, eps=0.1, max_queries=50, seed=0)


def test_accuracies_are_those_of_the_returned_inputs(digits, result):
    model, _, y = digits
    assert torch.equal(result.adversarial_labels, model(result.x_adv).argmax(1))
    assert 0 < result.robust_accuracy == (result.adversarial_labels == y).double().mean()
    assert f"Robust accuracy {result.robust_accuracy:6.1%}" in repr(result)


def test_intervals_match_the_closed_form_for_all_and_none(plane):
    model = plane((4,))
    result = attack(model, model.x, model.y, eps=0.5, seed=0)
    assert result.clean_interval == pytest.approx((0.025 ** (1 / 24), 1))
    assert result.robust_interval == pytest.approx((0, 1 - 0.025 ** (1 / 24)))


def test_the_curve_counts_the_right_inputs_that_were_fooled_in_time(result):
    queries, shares = result.success_curve()
    right = result.clean_labels == result.y
    assert (queries[0], queries[-1]) == (1, 50)
    for spent, share in zip(queries, shares, strict=True):
        assert share == (result.success & (result.queries <= spent))[right].float().mean()
    (line,) = result.plot_curve(Figure().add_subplot()).lines
    assert line.get_ydata().tolist() == shares.tolist()


def test_the_picture_shows_class_names_as_text(result):
    figure = result.plot_examples(2, [f"$\\no{i}$" for i in range(10)], Figure())
    figure.savefig(io.BytesIO())
    first = result.distance.nonzero()[0, 0]
    assert len(figure.axes) == 6
    assert figure.axes[4].get_title() == f"$\\no{result.adversarial_labels[first]}$"


def test_signals_are_drawn_as_lines(plane):
    model = plane((2, 30))
    figure = attack(model, model.x, eps=0.2, seed=0).plot_examples(1, figure=Figure())
    assert [len(axes.lines) for axes in figure.axes] == [2, 2, 2]
