"""dfo-tune for Optuna. Import these names from `dfo_tune`."""

from dfo_tune.checks import require

require("optuna", "4.2", extra="optuna")

from dfo_tune_optuna.export import to_study  # noqa: E402
from dfo_tune_optuna.pruner import DFOPruner  # noqa: E402
from dfo_tune_optuna.sampler import DFOSampler  # noqa: E402

__all__ = ["DFOPruner", "DFOSampler", "to_study"]
