import numpy as np

from dfo_tune import DFORegressor, to_study


def test_a_table_model_becomes_a_study():
    X = np.random.default_rng(0).normal(size=(200, 3))
    model = DFORegressor(None, models=["linear", "neighbors"], cv=2, max_fits=20, random_state=0)
    board = model.fit(X, np.sin(2 * X[:, 0])).leaderboard_
    study, best = to_study(model), board.iloc[0]
    assert len(study.trials) == len(board)
    assert (study.best_value, study.best_params["model"]) == (best["score"], best["model"])
