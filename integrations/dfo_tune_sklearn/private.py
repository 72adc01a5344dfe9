"""Every private name that we import from scikit-learn, so that a new release breaks one file.

`DFOSearchCV` also calls four inherited methods: `_get_scorers`, `_get_routed_params_for_fit`,
`_check_refit_for_multimetric` and `_select_best_index`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import _fit_context as fit_context
from sklearn.metrics._scorer import _MultimetricScorer as MultimetricScorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._search import _yield_masked_array_for_each_param as param_columns
from sklearn.model_selection._validation import _fit_and_score as fit_and_score
from sklearn.utils._param_validation import Interval
from sklearn.utils.validation import _check_method_params as check_method_params

__all__ = [
    "BaseSearchCV",
    "Interval",
    "MultimetricScorer",
    "callback_tasks",
    "check_method_params",
    "fit_and_score",
    "fit_context",
    "named_scorers",
    "param_columns",
]


def named_scorers(scorer: Any) -> Any:
    """Give the dict inside a scorer of several metrics, and any other scorer as it is."""
    return scorer._scorers if isinstance(scorer, MultimetricScorer) else scorer


@contextmanager
def callback_tasks(search: Any, X: Any, y: Any, n_fits: int | None) -> Iterator[Callable[[], None]]:
    """Report a search to the callbacks of scikit-learn 1.9 and later, as a task for each fit."""
    if not getattr(search, "_skl_callbacks", None):
        yield lambda: None
        return

    def report_fit() -> None:
        task = root.subcontext(task_name="candidate-split-evaluation")
        task.call_on_fit_task_begin(estimator=search).call_on_fit_task_end(estimator=search)

    root = search._init_callback_context(max_subtasks=n_fits)
    root.call_on_fit_task_begin(estimator=search, X=X, y=y)
    yield report_fit
    root.call_on_fit_task_end(estimator=search, X=X, y=y)
