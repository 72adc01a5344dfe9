"""Dates as features."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin

from dfo_tune.types import Array


def date_features(times: Any) -> Array:
    """Give a row for each datetime64: days since 1970, month, weekday and hour. NaT gives NaN."""
    days, hours, months = (times.astype(f"M8[{unit}]").astype(np.int64) for unit in "DhM")
    elapsed = (times - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    weekdays = (days + 3) % 7  # The first day was a Thursday, and Monday is 0.
    features = np.array([elapsed, months % 12 + 1, weekdays, hours % 24])
    features[:, np.isnat(times)] = np.nan
    return features.T


class DateFeatures(TransformerMixin, BaseEstimator):
    """Turn each column of dates into four numbers: days since 1970, month, weekday and hour.

    The columns hold datetimes or ISO 8601 text. A missing date gives NaN.

    Examples
    --------
    >>> DateFeatures().fit_transform([["1970-02-01 06:00"]]).tolist()
    [[31.25, 2.0, 6.0, 6.0]]
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the number of columns; there is nothing else to learn."""
        self.n_features_in_ = pd.DataFrame(X).shape[1]
        return self

    def transform(self, X: Any) -> Array:
        """Give the four numbers for each column in turn."""
        columns = (column for _, column in pd.DataFrame(X).items())
        dates = (pd.to_datetime(column, format="ISO8601", utc=True) for column in columns)
        return np.hstack([date_features(each.dt.tz_localize(None).to_numpy()) for each in dates])
