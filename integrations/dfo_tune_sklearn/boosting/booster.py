"""What a search needs from a boosting library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from dfo_tune_sklearn.pipelines import StepInput
from dfo_tune_sklearn.predictions import Predictions

Values = Callable[[str], Sequence[Any]]  # Gives all that a parameter may be in a search.


class Monitor(Protocol):
    """Follows a fit at its *stages*, which are some numbers of rounds."""

    @property
    def remaining(self) -> Sequence[int]:
        """The stages that have not been recorded."""

    def record(self, predictions: list[Predictions]) -> list[float]:
        """Score the next stage's predictions, and give the losses that decide when to stop."""

    def goes_on(self, losses: list[float]) -> bool:
        """Say whether to train on, after the next stage's losses."""


class Booster(ABC):
    """Stands for one estimator of a library."""

    round_names: ClassVar[tuple[str, ...]] = ("n_estimators",)  # Synonyms, the usual one first.
    default_rounds: ClassVar[int] = 100
    defaults: ClassVar[dict[str, Any]] = {}  # The library's, where `get_params` does not show them.

    def __init__(self, model: Any) -> None:
        self.model, self.settings = model, model.get_params(deep=False)
        self.classifies = type(model).__name__.endswith("Classifier")

    @property
    def rounds_name(self) -> str:
        """The parameter by which this estimator counts its rounds."""
        return next((n for n in self.round_names if self.settings.get(n)), self.round_names[0])

    @property
    def own_rounds(self) -> int:
        return int(self.settings.get(self.rounds_name) or self.default_rounds)

    @abstractmethod
    def can_stage(self, values: Values) -> bool:
        """Say whether a fit with fewer rounds is the beginning of one with more."""

    def classes(self, y: Any) -> Any:
        """Give the classes of the predictions' columns, once a stage has been recorded."""
        return np.unique(y) if self.classifies else None

    def break_point(self, fit_params: Mapping[str, Any]) -> int:
        """Give the rounds from which the library trains in another way, or 0."""
        return 0

    @abstractmethod
    def fit_stages(self, data: StepInput, watched: list[Any], y: Any, monitor: Monitor) -> None:
        """Fit until a monitor has seen enough of the predictions for some sets of rows.

        `y` holds the targets of the first set.
        """

    @abstractmethod
    def keep_rounds(self, rounds: int) -> None:
        """Drop the fitted model's later rounds."""

    def stops_early(self, fit_params: Mapping[str, Any]) -> bool:
        """Say whether the user has asked for early stopping that needs validation rows."""
        return False

    def validation_params(self, X: Any, y: Any, weights: Any) -> dict[str, Any]:
        """Give the arguments by which `fit` takes validation rows."""
        raise NotImplementedError


def both_classes(chances: Any) -> Any:
    """Give a column for each class, where a library gives only the second of two."""
    return np.column_stack([1 - chances, chances]) if chances.ndim == 1 else chances


def is_stopping_callback(callback: Any) -> bool:
    return "EarlyStopping" in type(callback).__name__


def has_stopping_callback(callbacks: Any) -> bool:
    return any(map(is_stopping_callback, callbacks or ()))
