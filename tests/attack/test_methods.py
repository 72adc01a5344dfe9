import numpy as np
import pytest
import torch
from scipy.fft import dct

from dfo_tune import CMAES, attack, list_methods
from dfo_tune_attack.tensors.methods.parts.views import cosines

ON_SCORES = ["patchwork", "square", "sign-hunter", "simba"]
ON_LABELS = ["drift", "rays", "hop-skip-jump"]
NATIVE = ON_SCORES + ON_LABELS
EPS = {"linf": 0.2, "l2": 1.2}
both_norms = pytest.mark.parametrize("norm", EPS)


def distances(a, b, norm):
    return (a.double() - b.double()).flatten(1).norm(torch.inf if norm == "linf" else 2, 1)


def run(model, x, y, method, **options):
    feedback = "labels" if method in ON_LABELS else "scores"
    return attack(model, x, y, method=method, feedback=feedback, **{"seed": 0} | options)


@both_norms
@pytest.mark.parametrize("method", NATIVE + [info.name for info in list_methods() if info.general])
def test_every_method_keeps_the_contract(digits, spy, method, norm):
    model, x, y = digits
    x, y, watched = x[:8], y[:8], spy(model)
    most = 250 if method in ("cubic-regularization", "stosoo") else 60  # These start slowly.
    eps = EPS[norm] * (3 if method == "stosoo" else 1.5)  # It changes one tile at a time.
    options = {"eps": eps, "norm": norm, "max_queries": most, "batch_size": 7}
    result = run(watched, x, y, method, **options)
    assert result.method == method
    assert (result.success & (result.distance > 0)).any()
    assert torch.equal(model(result.x_adv).argmax(1) != y, result.success)
    assert torch.equal(result.x_adv[~result.success], x[~result.success])
    assert distances(result.x_adv, x, norm).max() <= options["eps"]
    assert torch.allclose(result.distance.double(), distances(result.x_adv, x, norm))
    assert result.queries.max() <= most
    assert result.queries.sum() == len(watched.rows)
    assert max(map(len, watched.batches)) <= 7
    assert 0 <= watched.rows.min() <= watched.rows.max() <= 1
    assert torch.equal(run(model, x, y, method, **options).x_adv, result.x_adv)


@both_norms
@pytest.mark.parametrize("method", NATIVE)
def test_a_plane_is_reached_when_it_is_well_within_eps_and_never_beyond(plane, method, norm):
    model = plane((20,))
    exact = model.distances(norm)
    eps = float(exact.quantile(0.7))
    result = run(model, model.x, model.y, method, eps=eps, norm=norm, max_queries=1500)
    assert result.success[exact < 0.6 * eps].all()
    assert not result.success[exact > eps].any()


@both_norms
def test_the_default_comes_within_a_twentieth_of_the_exact_distance(plane, norm):
    model = plane((1, 6, 6))
    exact = model.distances(norm)
    eps = 1.05 * float(exact.median())
    assert (
        attack(model, model.x, model.y, eps=eps, norm=norm, seed=0)
        .success[exact <= exact.median()]
        .all()
    )


@pytest.mark.parametrize(("feedback", "other"), [("scores", "square"), ("labels", "hop-skip-jump")])
@both_norms
def test_the_default_needs_fewer_queries(digits, feedback, other, norm):
    auto, peer = (
        attack(*digits, eps=EPS[norm], norm=norm, feedback=feedback, method=method, seed=0)
        for method in ("auto", other)
    )
    assert auto.queries.sum() < 0.7 * peer.queries.sum()
    assert auto.success.sum() >= peer.success.sum()


def test_the_default_learns_from_earlier_batches(digits):
    model, x, y = digits
    together = attack(model, x, y, eps=0.8, norm="l2", batch_size=1, max_queries=40, seed=0)
    alone = [
        attack(model, x[i, None], y[i, None], eps=0.8, norm="l2", max_queries=40, seed=i).queries
        for i in range(30, 60)
    ]
    assert together.queries[30:].sum() < 0.8 * sum(alone)


@both_norms
@pytest.mark.parametrize("method", [*NATIVE, "spsa"])
def test_targets_are_reached(digits, method, norm):
    model, x, y = digits
    target = (y + 3) % 10
    result = run(model, x, y, method, eps=2 * EPS[norm], norm=norm, target=target, max_queries=300)
    assert result.success.float().mean() > 0.3
    assert torch.equal(model(result.x_adv).argmax(1) == target, result.success)


@both_norms
@pytest.mark.parametrize("method", [*NATIVE, "cma-es"])
@pytest.mark.parametrize(
    "shape", [(1,), (2, 33), (7, 5), (3, 9, 14), (9, 6, 3), (2, 3, 4, 5)], ids=str
)
def test_inputs_may_have_any_shape(plane, shape, method, norm):
    model = plane(shape)
    eps = 3 * float(model.distances(norm).max())
    result = run(model, model.x, model.y, method, eps=eps, norm=norm, max_queries=100)
    assert result.x_adv.shape == model.x.shape
    assert result.success.float().mean() > 0.5
    assert torch.equal(model(result.x_adv).argmax(1) != model.y, result.success)


@pytest.mark.parametrize("budget", [1, 2, 3, 57])
@pytest.mark.parametrize("method", [*NATIVE, "cma-es"])
def test_a_hopeless_search_spends_its_budget_exactly(digits, spy, method, budget):
    model, x, _ = digits
    watched = spy(model)
    result = run(watched, x[:5], None, method, eps=1e-4, max_queries=budget)
    assert result.queries.tolist() == [budget] * 5
    assert len(watched.rows) == 5 * budget


@both_norms
@pytest.mark.parametrize("method", [*ON_SCORES, "ars"])
def test_score_methods_never_leave_the_ball(digits, spy, method, norm):
    model, x, y = digits
    watched = spy(model)
    run(watched, x[:1], y[:1], method, eps=0.02, norm=norm, max_queries=200)
    assert distances(watched.rows, x[:1], norm).max() <= 0.02


@pytest.mark.parametrize("method", [*NATIVE, CMAES(population=6)])
def test_inputs_share_forward_passes(digits, spy, method):
    model, x, y = digits
    watched = spy(model)
    run(watched, x, y, method, eps=0.01, max_queries=50)
    assert len(watched.rows) > 30 * len(watched.batches)


@pytest.mark.parametrize("method", ON_LABELS)
def test_an_input_without_a_start_fails_alone(plane, method):
    model = plane((6,))
    target = (1 - model.y).index_fill(0, torch.tensor(0), 2)  # The model never says 2.
    with pytest.warns(UserWarning, match="For 1 inputs the search found no point to start"):
        result = run(lambda x: model(x).argmax(1), model.x, model.y, method, eps=0.4, target=target)
    assert result.success.tolist() == [False] + [True] * 23


def test_the_low_frequencies_are_those_of_the_dct():
    expected = dct(np.eye(12), axis=0, norm="ortho")[:5] * np.sqrt(12 / 5)
    assert np.allclose(cosines(5, 12, torch.device("cpu")), expected, atol=1e-6)
