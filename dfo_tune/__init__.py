"""dfo-tune: derivative-free tuning of machine-learning systems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfo_tune.functional import minimize
from dfo_tune.methods.bandit.racing import Racing
from dfo_tune.methods.bandit.successive_halving import SuccessiveHalving
from dfo_tune.methods.direct.nelder_mead import NelderMead
from dfo_tune.methods.global_search.bayes import Bayes
from dfo_tune.methods.randomized.ars import ARS
from dfo_tune.methods.randomized.cma_es import CMAES
from dfo_tune.methods.randomized.random_search import RandomSearch
from dfo_tune.methods.registry import list_methods
from dfo_tune.methods.stochastic.spsa import SPSA
from dfo_tune.optimizer import Optimizer
from dfo_tune.problem.dimensions import Choice, Float, Int
from dfo_tune.scipy_interface import scipy_method

if TYPE_CHECKING:
    from dfo_tune_gym.policy import Policy
    from dfo_tune_gym.search import PolicySearch as PolicySearch
    from dfo_tune_optuna import DFOSampler as DFOSampler
    from dfo_tune_optuna import to_study as to_study
    from dfo_tune_sklearn import DateFeatures, DFOSearchCV
    from dfo_tune_torch.front import attack as attack
    from dfo_tune_torch.result import AttackResult as AttackResult

__version__ = "0.1.0"

# Names that need an extra are left out, so that `import *` works without it.
__all__ = [
    "ARS",
    "CMAES",
    "SPSA",
    "Bayes",
    "Choice",
    "DFOSearchCV",
    "DateFeatures",
    "Float",
    "Int",
    "NelderMead",
    "Optimizer",
    "Policy",
    "Racing",
    "RandomSearch",
    "SuccessiveHalving",
    "list_methods",
    "minimize",
    "scipy_method",
]

# Each integration imports a large library, so it loads on first use.
_INTEGRATIONS = {
    "AttackResult": "dfo_tune_torch.result",
    "DFOSampler": "dfo_tune_optuna",
    "DFOSearchCV": "dfo_tune_sklearn",
    "DateFeatures": "dfo_tune_sklearn",
    "Policy": "dfo_tune_gym.policy",
    "PolicySearch": "dfo_tune_gym.search",
    "attack": "dfo_tune_torch.front",
    "to_study": "dfo_tune_optuna",
}


def __getattr__(name: str) -> Any:
    if name not in _INTEGRATIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_INTEGRATIONS[name]), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *_INTEGRATIONS})
