import optuna
import pytest

from dfo_tune import DFOSampler, list_methods


@pytest.mark.parametrize(
    "method",
    [e.name for e in list_methods() if e.measured_constraints and e.family == "constrained"],
)
def test_a_constrained_method_gets_the_studys_constraints(set_constraint, method):
    def objective(trial):
        x, y = trial.suggest_float("x", -3, 3), trial.suggest_float("y", -3, 3)
        set_constraint(trial, "sum", x + y - 1)
        return (x - 2) ** 2 + (y - 2) ** 2

    study = optuna.create_study(sampler=DFOSampler(method, seed=0))
    study.optimize(objective, n_trials=120)
    assert 4.5 <= study.best_value < (6.5 if method == "extreme-barrier" else 5.2)


def test_a_method_for_integers_takes_a_study_of_them():
    def objective(trial):
        return abs(trial.suggest_int("a", 0, 30) - 4) + abs(trial.suggest_int("b", 0, 30) - 21)

    study = optuna.create_study(sampler=DFOSampler("convex-integer", seed=0))
    study.optimize(objective, n_trials=40)
    assert study.best_params == {"a": 4, "b": 21}


@pytest.mark.parametrize("method", [info.name for info in list_methods() if info.only_fronts])
def test_the_methods_for_fronts_take_a_study_with_several_objectives(method):
    def objective(trial):
        x, y = trial.suggest_float("x", -2, 3), trial.suggest_float("y", -2, 3)
        return x**2 + y**2, -((x - 1) ** 2) - y**2

    sampler = DFOSampler(method, seed=0)
    study = optuna.create_study(sampler=sampler, directions=["minimize", "maximize"])
    study.optimize(objective, 100)
    near = [t.params["x"] for t in study.best_trials if abs(t.params["y"]) < 0.3]
    assert len(set(near)) >= 3
    assert max(near) - min(near) > 0.4
