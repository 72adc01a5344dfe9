import numpy as np
import pytest

from dfo_tune import Optimizer, minimize


class ReachedError(BaseException):
    """Passes through `minimize`, which records an ordinary exception as a failed evaluation."""


@pytest.fixture
def cost():
    """Count the evaluations that a method needs to reach a value."""

    def count(method, fun, x0, target, most=20_000, **options):
        values = []

        def watched(x):
            values.append(fun(x))
            if values[-1] <= target:
                raise ReachedError
            return values[-1]

        try:
            minimize(watched, x0, method=method, max_evals=most, **{"seed": 0} | options)
        except ReachedError:
            return len(values)
        return np.inf

    return count


@pytest.fixture
def batches():
    """List the groups of points that a method offers at once, given any number of workers."""

    def collect(method, fun, x0, budget):
        optimizer, found = Optimizer(x0=x0, method=method, max_evals=budget, seed=0), []
        while trials := optimizer.ask(budget):
            found.append(np.array([trial.x for trial in trials]))
            for trial in trials:
                optimizer.tell(trial, fun(trial.x))
        return found

    return collect
