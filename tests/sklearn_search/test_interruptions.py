"""Ctrl-C during a fit that catches it, as scikit-learn's networks do."""

import signal
from contextlib import suppress

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from dfo_tune import DFOSearchCV, Float, minimize


class Stubborn(BaseEstimator):
    fits = 0

    def __init__(self, a=0.5, signal_at=None, number=signal.SIGINT):
        self.a, self.signal_at, self.number = a, signal_at, number

    def fit(self, X, y=None):
        Stubborn.fits += 1
        with suppress(KeyboardInterrupt):
            if Stubborn.fits == self.signal_at:
                signal.raise_signal(self.number)
        return self

    def score(self, X, y=None):
        return self.a


@pytest.fixture(autouse=True)
def usual_handler():
    """A test that runs as a background job inherits a handler that ignores Ctrl-C."""
    Stubborn.fits, before = 0, signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(
    ("signal_at", "number"),
    [(4, signal.SIGINT), (4, signal.SIGTERM), (11, signal.SIGINT)],
    ids=["Ctrl-C", "SIGTERM", "in the refit"],
)
def test_a_search_ends_and_keeps_no_half_fit(signal_at, number):
    search = DFOSearchCV(Stubborn(0.5, signal_at, number), {"a": Float(0, 1)}, cv=2, max_fits=10)
    with pytest.raises(KeyboardInterrupt):
        search.fit(np.zeros((4, 1)))
    assert (Stubborn.fits, search.n_fits_) == (signal_at, signal_at - 1)
    assert not hasattr(search, "best_estimator_")
    assert search.fit(np.zeros((4, 1))).n_fits_ == 10


def test_minimize_ends_too():
    with pytest.warns(UserWarning, match="Interrupted"):
        result = minimize(lambda x: Stubborn(x @ x, signal_at=4).fit(None).a, [1.0, 2.0])
    assert len(result.history) == 3
