"""DFOSearchCV's own promises: budgets, winners, failures and checkpoints."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import loguniform
from sklearn.base import BaseEstimator
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from dfo_tune import SPSA, DFOSearchCV, Float, list_methods

X, y = load_iris(return_X_y=True)
RANGES = {"C": loguniform(1e-2, 1e2), "gamma": loguniform(1e-3, 10)}
ROWS = np.arange(20.0)[:, None]
UNIT = {"a": Float(0, 1), "b": Float(0, 1)}
every_method = pytest.mark.parametrize(
    "method", [info.name for info in list_methods() if info.general]
)


class Bowl(BaseEstimator):
    """Scores best at a = b = 0.3, and fails to fit where a is above `limit`."""

    fits = 0

    def __init__(self, a=0.5, b=0.5, limit=1.0, interrupt_at=None):
        self.a, self.b, self.limit, self.interrupt_at = a, b, limit, interrupt_at

    def fit(self, X, y=None):
        Bowl.fits += 1
        if Bowl.fits == self.interrupt_at:
            raise KeyboardInterrupt
        if self.a > self.limit:
            raise ArithmeticError("a is too large")
        return self

    def score(self, X, y=None):
        return -((self.a - 0.3) ** 2) - (self.b - 0.3) ** 2 - 0.01 * X.mean() * (1 + self.a / 10)


@pytest.fixture(autouse=True)
def count_from_zero():
    Bowl.fits = 0


def split_scores(search):
    return np.column_stack(
        [search.cv_results_[f"split{k}_test_score"] for k in range(search.n_splits_)]
    )


@every_method
@pytest.mark.parametrize("max_fits", [5, 7, 43])
def test_the_winner_has_scikit_learns_score_and_ranks_first(method, max_fits):
    search = DFOSearchCV(SVC(), RANGES, method=method, max_fits=max_fits, random_state=0).fit(X, y)
    results, ran = search.cv_results_, ~np.isnan(split_scores(search))
    expected = cross_val_score(SVC(**search.best_params_), X, y)
    assert search.best_score_ == pytest.approx(expected.mean(), abs=1e-12)
    assert split_scores(search)[search.best_index_].tolist() == expected.tolist()
    assert results["rank_test_score"].argmin() == search.best_index_
    assert (results["rank_test_score"][~ran.all(axis=1)] > 1).all()
    assert results["n_splits_scored"].tolist() == ran.sum(axis=1).tolist()
    assert ran.sum() == search.n_fits_ in {max_fits, max_fits // 5 * 5}


def test_n_iter_buys_as_many_fits_as_in_randomized_search():
    search = DFOSearchCV(Bowl(), UNIT, n_iter=12, cv=4, refit=False, random_state=0).fit(ROWS)
    assert Bowl.fits == search.n_fits_ == 48


def test_the_default_tries_many_candidates_and_beats_random_search_at_thrice_the_fits():
    def searches(**options):
        return [DFOSearchCV(Bowl(), UNIT, **options, random_state=s).fit(ROWS) for s in range(3)]

    ours, random = searches(max_fits=50), searches(max_fits=150, method="random-search")
    assert min(len(search.cv_results_["params"]) for search in ours) > 20
    assert np.mean([s.best_score_ for s in ours]) > np.mean([s.best_score_ for s in random])


def test_a_deterministic_method_sees_whole_means_and_a_stochastic_one_single_splits():
    def counts(method):
        search = DFOSearchCV(Bowl(), UNIT, method=method, random_state=0).fit(ROWS)
        return search.cv_results_["n_splits_scored"]

    assert set(counts("nelder-mead")) == {5}
    assert np.median(counts("spsa")) == 1


def test_a_small_grid_is_finished_and_no_more():
    search = DFOSearchCV(Bowl(), {"a": [0.1, 0.3, 0.9], "b": [0.3, 0.6]}, n_iter=100).fit(ROWS)
    assert (search.n_fits_, search.best_params_) == (30, {"a": 0.3, "b": 0.3})


@every_method
def test_a_time_limit_still_gives_a_complete_winner(method):
    search = DFOSearchCV(Bowl(), UNIT, method=method, max_time=1e-6).fit(ROWS)
    assert search.cv_results_["n_splits_scored"][search.best_index_] == search.n_fits_ == 5


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_seed_repeats_the_search(n_jobs):
    first, second = (
        DFOSearchCV(SVC(), RANGES, n_jobs=n_jobs, random_state=0).fit(X, y) for _ in range(2)
    )
    assert first.cv_results_["params"] == second.cv_results_["params"]
    np.testing.assert_array_equal(split_scores(first), split_scores(second))


def test_a_methods_options_are_parameters():
    search = DFOSearchCV(Bowl(), UNIT, method=SPSA()).set_params(method__step=0.05)
    assert search.fit(ROWS).get_params()["method__step"] == 0.05
    assert search.method_ == "spsa"


@pytest.mark.parametrize("error_score", [np.nan, 0.0])
def test_failed_candidates_are_recorded_ranked_last_and_avoided(error_score):
    search = DFOSearchCV(
        Bowl(limit=0.5), UNIT, max_fits=60, error_score=error_score, random_state=0
    )
    with pytest.warns(FitFailedWarning, match="a is too large"):
        results = search.fit(ROWS).cv_results_
    failed = results["param_a"] > 0.5
    np.testing.assert_array_equal(results["mean_test_score"][failed], error_score)
    assert results["rank_test_score"][failed].min() > results["rank_test_score"][~failed].max()
    assert results["n_splits_scored"][failed].sum() < 15


@every_method
def test_if_all_fits_fail_the_first_error_is_shown(method):
    with pytest.raises(ValueError, match=r"(?s)All the .* fits failed.*a is too large"):
        DFOSearchCV(Bowl(limit=-1), UNIT, method=method, n_iter=4).fit(ROWS)


def test_error_score_raise_stops_at_the_first_failure():
    with pytest.raises(ArithmeticError):
        DFOSearchCV(Bowl(limit=-1), UNIT, error_score="raise").fit(ROWS)
    assert Bowl.fits == 1


@every_method
def test_a_split_that_no_candidate_can_score_still_leaves_a_complete_winner(method):
    def scoring(model, X, y=None):
        return np.nan if X[0, 0] == 8 else model.score(X)

    with pytest.warns(UserWarning, match="non-finite"):
        search = DFOSearchCV(Bowl(), UNIT, method=method, scoring=scoring, random_state=0).fit(ROWS)
    assert search.cv_results_["n_splits_scored"][search.best_index_] == 5
    assert search.cv_results_["rank_test_score"][search.best_index_] == 1


def test_ctrl_c_keeps_the_results_so_far():
    search = DFOSearchCV(Bowl(interrupt_at=18), UNIT, method="random-search")
    with pytest.raises(KeyboardInterrupt):
        search.fit(ROWS)
    assert search.cv_results_["n_splits_scored"].tolist() == [5, 5, 5, 2]
    assert search.best_index_ < 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"param_distributions": {"bowl__limt": [1]}}, "Did you mean 'bowl__limit'"),
        ({"param_distributions": {"limit": [1]}}, "Did you mean 'bowl__limit'"),
        (
            {"param_distributions": [{"bowl__a": [1]}, {"bowl": [SVC()], "bowl__gama": [1]}]},
            "'bowl__gamma'",
        ),
        ({"param_distributions": {"bowl__a": []}}, "empty"),
        ({"param_distributions": None}, "no built-in space"),
        ({"param_distributions": {"bowl": [Bowl(), SVC()], "bowl__a": [1]}}, "'bowl' is SVC"),
        ({"scoring": "acuracy"}, "Did you mean 'accuracy'"),
        ({"method": "baies"}, "Did you mean 'bayes'"),
        ({"max_fits": 4}, "cannot score one candidate on the 5 splits"),
        ({"cv": []}, "no splits"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(options, message):
    search = DFOSearchCV(make_pipeline(Bowl()), {"bowl__a": [0, 1]}).set_params(**options)
    with pytest.raises(ValueError, match=message):
        search.fit(ROWS)
    assert Bowl.fits == 0


def test_a_checkpoint_resumes_on_an_unseeded_splitter_and_takes_more_budget(tmp_path):
    search = DFOSearchCV(
        Bowl(), UNIT, cv=KFold(shuffle=True), refit=False, checkpoint=tmp_path / "run"
    )
    first = search.set_params(max_fits=30).fit(ROWS).best_score_
    assert search.set_params(max_fits=60).fit(ROWS).best_score_ >= first
    assert Bowl.fits - 2 == search.n_fits_ == 60  # Two fits check the records.


def test_a_checkpoint_past_its_budget_without_a_winner_says_what_to_give(tmp_path):
    search = DFOSearchCV(Bowl(interrupt_at=7), UNIT, checkpoint=tmp_path / "run")
    with pytest.raises(KeyboardInterrupt):
        search.fit(ROWS)
    with pytest.raises(ValueError, match="max_fits=11"):
        search.set_params(max_fits=6).fit(ROWS)
    assert search.set_params(max_fits=11).fit(ROWS).n_fits_ == 11


@pytest.mark.parametrize(
    ("options", "rows", "cause"),
    [
        ({}, ROWS + 1, "data"),
        ({"estimator__b": 0.1}, ROWS, "estimator"),
        ({"cv": 4}, ROWS, "splits"),
    ],
)
def test_another_searchs_checkpoint_is_refused_and_untouched(tmp_path, options, rows, cause):
    search = DFOSearchCV(Bowl(), {"a": Float(0, 1)}, n_iter=2, checkpoint=tmp_path / "run").fit(
        ROWS
    )
    content = search.checkpoint.read_bytes()
    with pytest.raises(ValueError, match=f"differs in its .*{cause}"):
        search.set_params(**options).fit(rows)
    assert search.checkpoint.read_bytes() == content


@pytest.mark.filterwarnings("ignore:The search no longer repeats")
def test_a_checkpoint_of_format_1_opens_whole(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "search-v1.jsonl", tmp_path)
    search = DFOSearchCV(
        Ridge(tol=0.01),
        {"alpha": Float(0.1, 100, log=True)},
        cv=3,
        max_fits=12,
        random_state=0,
        refit=False,
        checkpoint=path,
    )
    content = Path(path).read_bytes()
    search.fit(ROWS, ROWS.ravel() ** 2)
    assert Path(path).read_bytes() == content
    expected = cross_val_score(Ridge(**search.best_params_), ROWS, ROWS.ravel() ** 2, cv=3)
    assert (search.n_fits_, search.best_score_) == (12, pytest.approx(expected.mean()))
