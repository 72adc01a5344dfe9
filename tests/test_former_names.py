"""Import paths and names that programs, pickles and checkpoints of earlier releases use."""

import importlib
import pickle

import pytest

import dfo_tune
from dfo_tune import minimize
from dfo_tune.methods import base
from dfo_tune.moved import MOVED

ALIASES = {
    "Relay": "LocalPortfolio",
    "Expedition": "GlobalPortfolio",
    "Ascent": "SuccessiveFidelities",
}


def unpickled(module, name):
    return pickle.loads(f"c{module}\n{name}\n.".encode())


@pytest.mark.parametrize("module", MOVED)
def test_every_former_module_has_classes(module):
    assert any(isinstance(each, type) for each in vars(importlib.import_module(module)).values())


@pytest.mark.parametrize(
    ("module", "name", "present"),
    [
        ("problem.dimensions", "Float", dfo_tune.Float),
        ("problem.structures", "Residuals", dfo_tune.Residuals),
        ("optimizer", "Optimizer", dfo_tune.Optimizer),
        ("methods.global_search.bayes", "Bayes", dfo_tune.Bayes),
        ("methods.hybrid.relay", "Relay", dfo_tune.Relay),
        ("methods.ledger", "Outcome", base.Outcome),
        ("methods.ledger", "Ledger", base.RunHistory),
        ("methods.algorithm", "Algorithm", base.Algorithm),
        ("methods.algorithm", "evaluate", base.evaluate),
        ("methods.protocol", "MethodInfo", base.MethodInfo),
    ],
)
def test_a_former_path_gives_the_present_object(module, name, present):
    assert unpickled(f"dfo_tune.{module}", name) is present


def test_a_module_that_never_was_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("dfo_tune.problem.no_such_thing")


@pytest.mark.parametrize(("alias", "name"), ALIASES.items())
def test_an_alias_runs_the_same_search_under_its_own_name(alias, name):
    def run(method):
        options = {"bounds": [(-1, 2)] * 2, "fidelities": [1, 4], "max_evals": 20, "seed": 0}
        return minimize(lambda x, effort: x @ x + 1 / effort, method=method, **options)

    present = run(getattr(dfo_tune, name)())
    for former in run(alias.lower()), run(getattr(dfo_tune, alias)()):
        assert former.method == alias.lower() != present.method
        assert list(former.history.fun) == list(present.history.fun)


def test_a_checkpoint_in_which_auto_chose_an_alias_resumes(tmp_path, monkeypatch):
    def run(budget):
        return minimize(lambda x: x @ x, [1.0, 2.0], max_evals=budget, checkpoint=tmp_path / "run")

    with monkeypatch.context() as patch:
        patch.setattr("dfo_tune.methods.auto.LocalPortfolio", dfo_tune.Relay)
        first = run(8)
    assert (first.method, (resumed := run(12)).nfev) == ("relay", 12)
    assert list(resumed.history.fun[:8]) == list(first.history.fun)
