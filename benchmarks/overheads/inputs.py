"""A table of mixed columns, and the plain scikit-learn pipeline for it."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

_WORDS = np.array([f"word{chr(97 + i % 26)}{chr(97 + i // 26)}" for i in range(600)], object)


def table(n_rows: int, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """Give 12 columns of decimals, 4 of integers and 4 of categories, and a noisy target."""
    rng = np.random.default_rng(seed)
    columns: dict[str, Any] = {f"x{i}": rng.normal(0, 100, n_rows).round(3) for i in range(12)}
    columns |= {f"k{i}": rng.integers(10 ** (i + 1), size=n_rows) for i in range(4)}
    columns |= {f"c{i}": rng.choice(_WORDS[: 3 + 2 * i], n_rows) for i in range(4)}
    y = columns["x1"] - columns["x2"] + rng.normal(0, 50, n_rows)
    columns["x0"][rng.random(n_rows) < 0.1] = np.nan
    return pd.DataFrame(columns), pd.Series(y)


def export(n_rows: int, seed: int) -> pd.DataFrame:
    """Give the same with two columns of money, two of times and one of text, all as text."""
    rng, columns = np.random.default_rng([seed, 1]), {}
    for i, form in enumerate(["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M"]):
        times = pd.to_datetime(rng.integers(1.4e9, 1.7e9, n_rows), unit="s").to_series()
        columns[f"t{i}"] = times.astype("timestamp[s][pyarrow]").dt.strftime(form).array
        columns[f"m{i}"] = [f"${x:,.2f}" for x in rng.lognormal(6, 2, n_rows)]
    columns["note"] = rng.choice(_WORDS, n_rows) + " " + rng.choice(_WORDS, n_rows)
    return table(n_rows, seed)[0].assign(**columns)


def pipeline(model: Any) -> Pipeline:
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    return make_pipeline(columns, model)
