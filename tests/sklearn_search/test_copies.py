"""Copies of a row are told from the repeats that chance explains."""

import numpy as np
import pytest
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import DFOSearchCV
from dfo_tune_sklearn.validation.copies import find_copies
from dfo_tune_sklearn.validation.diagnostics import LeakageWarning

N = 300


def columns_of(kind, rng):
    words = np.array([f"w{chr(97 + i)}" for i in range(26)], object)
    return {
        "measurements": lambda: list(rng.normal(size=(4, N))),
        "one measurement": lambda: [rng.normal(size=N)],
        "gaps": lambda: list(np.where(rng.random((6, N)) < 0.2, np.nan, rng.random((6, N)))),
        "a questionnaire": lambda: list(rng.integers(5, size=(9, N)).astype(float)),
        "mixed": lambda: [
            rng.choice(words, N),
            rng.integers(18, 90, N).astype(float),
            rng.integers(900, size=N).astype("M8[D]").astype("M8[us]"),
        ],
        "sentences": lambda: [np.array([" ".join(rng.choice(words, 6)) for _ in range(N)], object)],
    }[kind]()


@pytest.mark.parametrize("identified", [False, True])
@pytest.mark.parametrize("how", ["oversampled", "appended", "resampled"])
@pytest.mark.parametrize(
    "kind", ["measurements", "one measurement", "gaps", "a questionnaire", "mixed", "sentences"]
)
def test_copies_share_a_number_and_other_rows_do_not(kind, how, identified):
    rng = np.random.default_rng(0)
    columns, y = columns_of(kind, rng), (np.arange(N) < 12).astype(int)
    rows = {
        "oversampled": np.r_[np.arange(N), rng.integers(12, size=N)],
        "appended": np.tile(np.arange(N), 2),
        "resampled": rng.integers(N, size=4 * N),
    }[how]
    numbers = np.arange(len(rows))
    identifiers = [numbers + 1000.0, np.array([f"r{i}" for i in numbers], object)] * identified
    copies = find_copies([*identifiers, *(each[rows] for each in columns)], y[rows], True)
    assert np.array_equal(copies[:, None] == copies, rows[:, None] == rows)


@pytest.mark.parametrize("n_rows", [200, 2000, 20_000])
@pytest.mark.parametrize("levels", [(2, 2, 2), (100,), (12, 12), (5, 5, 5, 5), (2,) * 12])
@pytest.mark.parametrize("target", ["coin", "class of the cell", "amount of the cell"])
def test_repeats_of_discrete_columns_are_left_alone(n_rows, levels, target):
    rng = np.random.default_rng(0)
    codes = [rng.choice(k, n_rows, p=rng.dirichlet([3] * k)) for k in levels]
    y = rng.random(n_rows) if target == "coin" else rng.random(levels)[tuple(codes)]
    y = y if (amounts := target.startswith("amount")) else (y < 0.3).astype(int)
    columns = [np.arange(n_rows), *codes]
    assert find_copies([each.astype(float) for each in columns], y, not amounts) is None


def test_columns_that_others_imply_make_no_repeat_a_surprise():
    rng = np.random.default_rng(0)
    state, plan = rng.integers(50, size=3000), rng.integers(6, size=3000)
    columns = [*rng.normal(size=(8, 50))[:, state], *np.eye(6)[plan].T]
    assert find_copies(columns, rng.integers(2, size=3000), True) is None


def test_a_common_row_among_distinct_ones_is_no_copy():
    rng = np.random.default_rng(0)
    columns = list(rng.normal(size=(5, 1000)) * (np.arange(1000) < 700))
    assert find_copies(columns, (np.arange(1000) < 50).astype(int), True) is None


@pytest.mark.filterwarnings("error::dfo_tune_sklearn.validation.diagnostics.LeakageWarning")
def test_a_search_on_its_default_folds_tells_of_copies():
    X, y = np.random.default_rng(0).normal(size=(100, 3)), np.arange(100) % 2
    search = DFOSearchCV(DecisionTreeClassifier(), {"max_depth": [2]}).fit(X, y)
    with pytest.warns(LeakageWarning, match="100% of the validation rows") as caught:
        search.fit(np.vstack([X, X]), np.tile(y, 2))
    assert caught[0].filename == __file__
    search.set_params(cv=KFold()).fit(np.vstack([X, X]), np.tile(y, 2))
