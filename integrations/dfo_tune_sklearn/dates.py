"""Dates as features."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin

from dfo_tune.types import Array


class DateFeatures(TransformerMixin, BaseEstimator):
    """Turn each column of dates into four numbers: days since 1970, month, weekday and hour.

    The columns hold datetimes or ISO 8601 text. A missing date gives NaN. Pipelines that
    `dfo-tune search` builds use this.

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
        features = []
        for _, column in pd.DataFrame(X).items():
            dates = pd.to_datetime(column, format="ISO8601", utc=True)
            days = (dates - pd.Timestamp(0, unit="s", tz="UTC").as_unit("s")) / pd.Timedelta(days=1)
            features += [days, dates.dt.month, dates.dt.day_of_week, dates.dt.hour]
        return np.column_stack(features).astype(float)
