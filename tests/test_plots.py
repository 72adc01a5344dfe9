import copy
import io

import matplotlib
import numpy as np
import optuna
import pytest
from matplotlib import pyplot
from sklearn.datasets import load_iris
from sklearn.svm import SVC

from dfo_tune import (
    Choice,
    DFORegressor,
    DFOSampler,
    DFOSearchCV,
    Float,
    MeasuredConstraint,
    PolicySearch,
    minimize,
    plot_effects,
    plot_front,
    plot_importance,
    plot_learning_curve,
    plot_progress,
    plot_regret,
)

matplotlib.use("Agg")
ODD = r"$\odd{$ <b>"


@pytest.fixture(autouse=True)
def rendered():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    def fun(p):
        return np.log10(p["rate"] / 0.01) ** 2 + 2 * (p["kind"] == ODD) if p[ODD] < 0.95 else np.nan

    kinds = Choice({"a": {"extra": Float(0, 1)}, ODD: {}})
    space = {"rate": Float(1e-4, 1, log=True), "kind": kinds, ODD: Float(0, 1)}
    return minimize(fun, space=space, method="random-search", max_evals=150, seed=0)


@pytest.fixture(scope="module")
def search():
    return DFOSearchCV(SVC(), max_fits=40, random_state=0).fit(*load_iris(return_X_y=True))


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_ydata()


def test_progress_ends_at_the_answer_on_the_axes_that_were_given(result, search):
    ax = pyplot.subplots()[1]
    assert plot_progress(result, ax=ax) is ax
    assert line(ax, "Best so far")[-1] == result.fun
    ax = plot_progress(search)
    assert (line(ax, "Best so far")[-1], len(ax.collections)) == (search.best_score_, 1)


def test_progress_passes_over_cheap_and_infeasible_values():
    options = {"constraints": MeasuredConstraint(0.5, 2), "fidelities": [1, 4], "max_evals": 15}
    found = minimize(lambda x, k: (x[0] + k, [x[0]]), bounds=[(0, 1)], seed=0, **options)
    assert line(plot_progress(found), "Best so far")[-1] == found.fun >= 4.5


def test_noisy_progress_shows_the_estimate_and_not_the_luckiest_value():
    rng = np.random.default_rng(0)
    found = minimize(lambda x: x @ x + rng.normal(), [1, 1], noise="random", max_evals=200, seed=0)
    mark, _, (bar,) = plot_progress(found).containers[0]
    assert mark.get_ydata() == [found.fun]
    assert np.ptp(bar.get_segments()[0][:, 1]) == pytest.approx(4 * found.stderr)
    regret = (found.history.fun - 0.0).cumsum()
    assert plot_regret(found, best=0).lines[0].get_ydata() == pytest.approx(regret)


def test_importance_ranks_the_parameters_that_matter_first(result):
    ax = plot_importance(result)
    shares = [bar.get_width() for bar in ax.patches]
    assert ax.get_yticklabels()[0].get_text() == "rate"
    assert (sum(shares), shares[-1] < 0.05) == (pytest.approx(1), True)


def test_an_effect_is_least_where_the_function_is(result):
    rate, kind = plot_effects(result, ["rate", "kind"])
    places, effect = rate.lines[1].get_data()
    assert (rate.get_xscale(), 0.003 < places[effect.argmin()] < 0.03) == ("log", True)
    assert np.diff(kind.lines[1].get_ydata()) < -0.3
    assert len(plot_effects(result)) == 4


def test_a_search_and_a_study_are_drawn_alike(search):
    study = optuna.create_study(sampler=DFOSampler(seed=0), direction="maximize")
    study.optimize(lambda trial: -abs(trial.suggest_float("C", -1, 2)), 15)
    for source in (search, study):
        assert plot_effects(source, "C")[0].get_xlabel() == "C"
        assert plot_regret(source).get_ylabel() == "Cumulative regret"
        assert plot_progress(source).lines


@pytest.fixture(scope="module")
def regressor():
    X = np.random.default_rng(0).normal(size=(200, 3))
    model = DFORegressor(None, models=["linear", "neighbors"], cv=2, max_fits=40, random_state=0)
    return model.fit(X, np.sin(2 * X[:, 0]))


def test_a_table_model_has_its_parameters_explained_by_family(regressor):
    board = regressor.leaderboard_
    names = {name for params in board["params"][board["model"] == "neighbors"] for name in params}
    shown = plot_importance(regressor, model="neighbors").get_yticklabels()
    assert {each.get_text() for each in shown} == names
    assert plot_effects(regressor)[0].get_ylabel() == "neighbors score"
    with pytest.raises(ValueError, match=r"needs 4 candidates, which .'neighbors'"):
        plot_effects(regressor, model="linaer")


def test_a_stored_table_model_without_an_order_says_so(regressor):
    stored = copy.copy(regressor)
    stored._leaderboard = regressor.leaderboard_.drop(columns="number")
    assert plot_importance(stored).patches
    with pytest.raises(ValueError, match="An earlier release"):
        plot_progress(stored)


def test_a_table_model_has_its_progress_and_its_columns_drawn(regressor):
    board, ax = regressor.leaderboard_.query("model != 'constant'"), plot_progress(regressor)
    assert line(ax, "Best so far")[-1] == board["score"].iloc[0]
    assert max(max(each.get_xdata()) for each in ax.lines) == regressor.n_fits_
    ax = plot_importance(importance := regressor.feature_importance())
    assert [bar.get_width() for bar in ax.patches] == importance["importance"].tolist()
    assert ax.get_yticklabels()[0].get_text() == "0"


@pytest.mark.parametrize("m", [2, 3])
def test_the_front_is_drawn(m):
    options = {"bounds": [(0, 1)] * m, "n_objectives": m, "max_evals": 30, "seed": 0}
    found = minimize(lambda x: np.square(x - np.eye(m)).sum(axis=1), **options)
    ax = plot_front(found)
    assert ax.collections[0].get_offsets().tolist() == found.fun[:, :2].tolist()
    assert len(ax.figure.axes) == m - 1


def test_a_training_has_a_curve_and_a_summary():
    search = PolicySearch("CartPole-v1", max_steps=3000, random_state=0).fit()
    curve = plot_learning_curve(search).lines[0].get_ydata()
    assert list(curve) == search.history_["mean_return"].tolist()
    assert f"<td>{search.n_steps_:,}</td>" in search._repr_mimebundle_()["text/html"]


def test_a_notebook_shows_the_winner_with_text_kept_as_text(search):
    assert f"<td>{search.best_score_:.5g}</td>" in search._repr_html_()
    assert "Best score" not in DFOSearchCV(SVC())._repr_html_()
    search = DFOSearchCV(SVC(), max_fits=5).fit(*load_iris(return_X_y=True))
    search.best_params_ = {"<script>": ODD}
    assert "&lt;script&gt;</th><td>$\\odd{$ &lt;b&gt;" in search._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda result: plot_front(result), "needs several objectives"),
        (lambda result: plot_effects(result, "rat"), "Did you mean 'rate'"),
        (lambda result: plot_progress(result, objective=1), "from 0 to 0"),
        (lambda result: plot_learning_curve(result), "a fitted PolicySearch"),
        (lambda _: plot_progress(DFOSearchCV(SVC())), "a fitted DFOSearchCV"),
        (lambda _: plot_progress(minimize(lambda x: np.nan, [0], max_evals=3)), "nothing to draw"),
    ],
)
def test_what_cannot_be_drawn_is_explained(result, draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw(result)
