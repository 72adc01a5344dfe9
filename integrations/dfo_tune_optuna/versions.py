"""What differs between the releases of Optuna that we support.

Optuna 5 has named constraints, each in a system attribute of its own. Optuna 4 has one list, which
Optuna 5 reads too, with the names "0", "1", ...
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.trial import FrozenTrial

_NAMED_CONSTRAINTS = hasattr(FrozenTrial, "constraints")
_LIST, _PREFIX = "constraints", "constraints:"


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Give a trial's constraints by name, whichever release stored them."""
    if _NAMED_CONSTRAINTS:
        return trial.constraints
    attributes = trial.system_attrs
    listed = {str(i): value for i, value in enumerate(attributes.get(_LIST) or ())}
    named = (key for key in attributes if key.startswith(_PREFIX))
    return listed | {key.removeprefix(_PREFIX): attributes[key] for key in named}


def finish_time(trial: FrozenTrial) -> float:
    """Give a time to sort by. Under Optuna 4, only those that Optuna 5 wrote have a zone."""
    return trial.datetime_complete.timestamp() if trial.datetime_complete else -math.inf


def trial_arguments(fields: Mapping[str, Any], constraints: Sequence[str]) -> dict[str, Any]:
    """Turn arguments for Optuna 5's `create_trial` into those for the installed one.

    `constraints` names all of the study's. Optuna 4 takes a trial without the list for infeasible,
    so each gets the whole list, in which a constraint that it lacks holds.
    """
    arguments = dict(fields)
    if not _NAMED_CONSTRAINTS:
        measured = arguments.pop("constraints", {})
        if listed := [float(measured.get(name, 0.0)) for name in constraints]:
            arguments["system_attrs"] = fields.get("system_attrs", {}) | {_LIST: listed}
    return arguments
