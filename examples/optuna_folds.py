"""Tune gradient boosting with Optuna, at one fit for each trial. Needs the `optuna` extra."""

import optuna
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import KFold, cross_val_score

from dfo_tune import DFOSampler

X, y = load_diabetes(return_X_y=True)
folds = list(KFold(5, shuffle=True, random_state=0).split(X))
sampler = DFOSampler("bayes", seed=0)


def objective(trial: optuna.Trial) -> float:
    model = GradientBoostingRegressor(
        learning_rate=trial.suggest_float("learning_rate", 0.003, 1, log=True),
        max_depth=trial.suggest_int("max_depth", 1, 6),
        subsample=trial.suggest_float("subsample", 0.3, 1),
        random_state=0,
    )
    train, test = folds[sampler.fold_for(trial, len(folds))]
    return model.fit(X[train], y[train]).score(X[test], y[test])


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=sampler, direction="maximize")
study.optimize(objective, n_trials=40)

best = sampler.recommend(study)
scores = cross_val_score(GradientBoostingRegressor(**best.params, random_state=0), X, y, cv=folds)
print(f"After {len(study.trials)} fits, bayes recommends {best.params}")
print(f"Its estimated R²: {best.value:.3f} ± {best.stderr:.3f}. On all folds: {scores.mean():.3f}")
print(f"Optuna's best_value is one lucky fold: {study.best_value:.3f}")
