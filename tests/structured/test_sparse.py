import numpy as np
import pytest
from scipy import sparse

from dfo_tune import Elements, SparseHessian, minimize
from dfo_tune.numerics.surrogates.sparse_models import sparsest_quadratic


def links(x):
    return (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2


def chain(n):
    return Elements([[i, i + 1] for i in range(n - 1)])


def test_the_least_one_norm_recovers_a_sparse_hessian_from_few_points():
    rng, n = np.random.default_rng(0), 15
    gradient, hessian = rng.normal(size=n), np.zeros((n, n))
    hessian[[0, 3, 7, 9], [0, 11, 8, 9]] = [2, -1, 3, 1]
    hessian += hessian.T
    offsets = rng.uniform(-1, 1, (50, n))  # A dense quadratic needs 135.
    rises = offsets @ gradient + (offsets @ hessian * offsets).sum(axis=1) / 2
    assert sparsest_quadratic(offsets, rises).hessian == pytest.approx(hessian, abs=1e-6)


def test_a_pattern_saves_evaluations():
    options = {"fun": lambda x: links(x).sum(), "x0": np.zeros(30), "target": 1e-8}
    told = minimize(**options, structure=SparseHessian(sparse.eye(30, k=1)))
    assert (told.method, told.message) == ("sparse-trust-region", "The target was reached.")
    assert told.nfev < 0.7 * minimize(**options, method="trust-region").nfev


def test_the_cost_of_a_separable_sum_barely_grows():
    few, many = (minimize(links, np.zeros(n), structure=chain(n), target=1e-8) for n in (10, 1000))
    assert many.method == "partially-separable"
    assert many.x == pytest.approx(np.ones(1000), abs=1e-3)
    assert many.nfev < 2 * few.nfev


def test_fixed_variables_keep_their_indices():
    bounds = [(-2, 2), (0.5, 0.5), (-2, 2), (-2, 2)]
    plain = minimize(lambda x: links(x).sum(), [0, 0.5, 0, 0], bounds=bounds)
    told = minimize(links, [0, 0.5, 0, 0], bounds=bounds, structure=chain(4))
    assert told.x == pytest.approx(plain.x, abs=1e-5)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (SparseHessian(np.eye(2)), r"shape \(2, 2\), but x has 3"),
        (SparseHessian("band"), "must be a matrix"),
        (Elements([[0, 3]]), "index 3"),
        (Elements([[True, False, True]]), "must list indices"),
        (Elements([0, 1]), "list of indices for each term"),
        ("sparse", "structure must be one of"),
    ],
)
def test_a_bad_structure_is_refused_before_any_call(structure, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(pytest.fail, np.zeros(3), structure=structure)


def test_the_terms_must_match_the_elements():
    with pytest.raises(ValueError, match=r"3.*2"):
        minimize(lambda x: x, np.zeros(3), structure=chain(3))
