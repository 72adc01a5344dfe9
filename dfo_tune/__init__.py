"""dfo-tune: derivative-free tuning of machine-learning systems.

Every name loads on first use, so that the command line and workers start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfo_tune import moved

if TYPE_CHECKING:
    from dfo_tune.api.least_squares import least_squares as least_squares
    from dfo_tune.api.minimize import minimize as minimize
    from dfo_tune.api.optimizer import Optimizer as Optimizer
    from dfo_tune.api.scipy_method import scipy_method as scipy_method
    from dfo_tune.methods.catalog import *  # noqa: F403
    from dfo_tune.methods.registry import list_methods as list_methods
    from dfo_tune.problem.constraints.kinds import MeasuredConstraint as MeasuredConstraint
    from dfo_tune.problem.constraints.kinds import Relaxable as Relaxable
    from dfo_tune.problem.spaces.dimensions import Choice as Choice
    from dfo_tune.problem.spaces.dimensions import Float as Float
    from dfo_tune.problem.spaces.dimensions import Int as Int
    from dfo_tune.problem.spaces.sets import Ball as Ball
    from dfo_tune.problem.spaces.sets import ConvexSet as ConvexSet
    from dfo_tune.problem.spaces.sets import ProbabilitySimplex as ProbabilitySimplex
    from dfo_tune.problem.structure.forms import Composite as Composite
    from dfo_tune.problem.structure.forms import Elements as Elements
    from dfo_tune.problem.structure.forms import InnerProblem as InnerProblem
    from dfo_tune.problem.structure.forms import Residuals as Residuals
    from dfo_tune.problem.structure.forms import SparseHessian as SparseHessian
    from dfo_tune.problem.structure.forms import WorstCase as WorstCase
    from dfo_tune_attack.attack import attack as attack
    from dfo_tune_attack.result import AttackResult as AttackResult
    from dfo_tune_gym.policy import Policy as Policy
    from dfo_tune_gym.search import PolicySearch as PolicySearch
    from dfo_tune_optuna import DFOPruner as DFOPruner
    from dfo_tune_optuna import DFOSampler as DFOSampler
    from dfo_tune_optuna import to_study as to_study
    from dfo_tune_plots.curves import plot_front as plot_front
    from dfo_tune_plots.curves import plot_learning_curve as plot_learning_curve
    from dfo_tune_plots.curves import plot_progress as plot_progress
    from dfo_tune_plots.curves import plot_regret as plot_regret
    from dfo_tune_plots.parameters import plot_effects as plot_effects
    from dfo_tune_plots.parameters import plot_importance as plot_importance
    from dfo_tune_sb3.search import AgentSearch as AgentSearch
    from dfo_tune_sklearn import DateFeatures as DateFeatures
    from dfo_tune_sklearn import DFOClassifier as DFOClassifier
    from dfo_tune_sklearn import DFORegressor as DFORegressor
    from dfo_tune_sklearn import DFOSearchCV as DFOSearchCV
    from dfo_tune_sklearn import TableCleaner as TableCleaner
    from dfo_tune_sklearn.saving import load_model as load_model
    from dfo_tune_testing.contract import MethodContract as MethodContract

__version__ = "0.3.0"

moved.install()

# The public names by module, other than the methods. `import *` would fail on those of an extra.
_ALWAYS_INSTALLED = {
    "dfo_tune.api.least_squares": ["least_squares"],
    "dfo_tune.api.minimize": ["minimize"],
    "dfo_tune.api.optimizer": ["Optimizer"],
    "dfo_tune.api.scipy_method": ["scipy_method"],
    "dfo_tune.methods.registry": ["list_methods"],
    "dfo_tune.problem.constraints.kinds": ["MeasuredConstraint", "Relaxable"],
    "dfo_tune.problem.spaces.dimensions": ["Choice", "Float", "Int"],
    "dfo_tune.problem.spaces.sets": ["Ball", "ConvexSet", "ProbabilitySimplex"],
    "dfo_tune.problem.structure.forms": [
        "Composite",
        "Elements",
        "InnerProblem",
        "Residuals",
        "SparseHessian",
        "WorstCase",
    ],
    "dfo_tune_gym.policy": ["Policy"],
    "dfo_tune_sklearn": [
        "DFOClassifier",
        "DFORegressor",
        "DFOSearchCV",
        "DateFeatures",
        "TableCleaner",
    ],
    "dfo_tune_sklearn.saving": ["load_model"],
}
_IN_EXTRAS = {
    "dfo_tune_attack.attack": ["attack"],
    "dfo_tune_attack.result": ["AttackResult"],
    "dfo_tune_gym.search": ["PolicySearch"],
    "dfo_tune_optuna": ["DFOPruner", "DFOSampler", "to_study"],
    "dfo_tune_plots.curves": ["plot_front", "plot_learning_curve", "plot_progress", "plot_regret"],
    "dfo_tune_plots.parameters": ["plot_effects", "plot_importance"],
    "dfo_tune_sb3.search": ["AgentSearch"],
    "dfo_tune_testing.contract": ["MethodContract"],
}
_HOMES = {name: home for home, names in (_ALWAYS_INSTALLED | _IN_EXTRAS).items() for name in names}


def _methods() -> dict[str, Any]:
    by_name = import_module("dfo_tune.methods.registry").METHODS
    return {method.__name__: method for method in by_name.values()}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name == "__all__":
        return [*(each for names in _ALWAYS_INSTALLED.values() for each in names), *_methods()]
    if name[:1].isupper() and name in (methods := _methods()):
        return methods[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*_HOMES, *_methods()})
