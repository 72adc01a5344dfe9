"""The migration of a pickled `AttackResult` from 0.1.0."""

from typing import Any

import numpy as np

from dfo_tune_attack import result
from dfo_tune_attack.examples import GridExample as Example
from dfo_tune_attack.history import AttackHistory

_BY_LABELS = ("drift", "rays", "hop-skip-jump")  # That release's attacks that needed no scores.


class AttackResult:
    """Turns into the present class as it loads. Its target and its limits were not stored."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        success, queries, distance = (
            np.array(state[name].tolist()) for name in ("success", "queries", "distance")
        )
        history = AttackHistory.empty(len(success), state["max_queries"])
        history.record(np.flatnonzero(success), queries[success], distance[success])
        examples = [
            Example(number, *(grid.double().numpy() for grid in grids))
            for number, *grids in state.pop("_examples")
        ]
        feedback = "labels" if state["method"] in _BY_LABELS else "scores"
        details = result.Details(feedback, None, {}, history, examples)
        vars(self).update(state, warnings=(), _details=details)
        self.__class__ = result.AttackResult  # type: ignore[assignment]
