"""dfo-tune: derivative-free tuning of machine-learning systems.

Every name loads on first use, so that the command line and workers start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfo_tune.core import *  # noqa: F403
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
    from dfo_tune_sklearn import DateFeatures as DateFeatures
    from dfo_tune_sklearn import DFOClassifier as DFOClassifier
    from dfo_tune_sklearn import DFORegressor as DFORegressor
    from dfo_tune_sklearn import DFOSearchCV as DFOSearchCV
    from dfo_tune_sklearn import TableCleaner as TableCleaner
    from dfo_tune_testing.contract import MethodContract as MethodContract

__version__ = "0.1.0"

_INTEGRATIONS = {
    "AttackResult": "dfo_tune_attack.result",
    "DFOClassifier": "dfo_tune_sklearn",
    "DFOPruner": "dfo_tune_optuna",
    "DFORegressor": "dfo_tune_sklearn",
    "DFOSampler": "dfo_tune_optuna",
    "DFOSearchCV": "dfo_tune_sklearn",
    "DateFeatures": "dfo_tune_sklearn",
    "MethodContract": "dfo_tune_testing.contract",
    "Policy": "dfo_tune_gym.policy",
    "PolicySearch": "dfo_tune_gym.search",
    "TableCleaner": "dfo_tune_sklearn",
    "attack": "dfo_tune_attack.attack",
    "plot_effects": "dfo_tune_plots.parameters",
    "plot_front": "dfo_tune_plots.curves",
    "plot_importance": "dfo_tune_plots.parameters",
    "plot_learning_curve": "dfo_tune_plots.curves",
    "plot_progress": "dfo_tune_plots.curves",
    "plot_regret": "dfo_tune_plots.curves",
    "to_study": "dfo_tune_optuna",
}
# The rest would break `import *`.
_WITHOUT_EXTRAS = [
    *(n for n, home in _INTEGRATIONS.items() if home == "dfo_tune_sklearn"),
    "Policy",
]


def __getattr__(name: str) -> Any:
    if name in _INTEGRATIONS:
        return getattr(import_module(_INTEGRATIONS[name]), name)
    if name == "__all__":
        return [*import_module("dfo_tune.core").__all__, *_WITHOUT_EXTRAS]
    if not name.startswith("_") and name in (core := import_module("dfo_tune.core")).__all__:
        return getattr(core, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__getattr__("__all__"), *_INTEGRATIONS})
