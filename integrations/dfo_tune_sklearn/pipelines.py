"""A pipeline's last step, and its prefix: the steps before that one."""

from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline


class StepInput(NamedTuple):
    """What a pipeline passes to its last step's `fit`."""

    X: Any
    y: Any
    params: dict[str, Any]


def last_step(estimator: Any) -> tuple[str, Any]:
    """Give the estimator that ends any pipelines, after what its parameters' names begin with."""
    if not isinstance(estimator, Pipeline):
        return "", estimator
    name, step = estimator.steps[-1]
    path, last = last_step(step)
    return f"{name}__{path}", last


def fit_prefix(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> StepInput:
    """Fit all but the last step.

    The pipeline's own `fit` does it, with its routing, memory and any resampling steps, while the
    last step only notes what it is given.
    """
    _, last = last_step(estimator)
    given: list[StepInput] = []
    last.fit = lambda X, y, **params: given.append(StepInput(X, y, params))
    try:
        estimator.fit(X, y, **params)
    finally:
        del last.fit
    return given[0]


def apply_prefix(estimator: Any, X: Any) -> Any:
    """Pass rows through a fitted prefix, as `predict` does."""
    if not isinstance(estimator, Pipeline):
        return X
    for _, step in estimator.steps[:-1]:
        if hasattr(step, "transform") and not hasattr(step, "fit_resample"):
            X = step.transform(X)
    return apply_prefix(estimator.steps[-1][1], X)
