"""From a clean table to the matrix that every model family reads."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer

from dfo_tune.types import Array
from dfo_tune_sklearn.dates import DateFeatures
from dfo_tune_sklearn.tables.categories import are_unspaced

_MOST_INDICATORS = 24  # For a column's most frequent categories.
_FEW_CATEGORIES = 8  # A column with more is also encoded by the target, within each fold.
_MOST_WORDS, _WORDS_KEPT, _TOPICS = 20_000, 100, 24
_SAMPLE_ROWS = 20_000  # Enough to learn a vocabulary, or a median.
_LARGEST = 1e30  # Trees work in single precision.


class TableEncoder(TransformerMixin, BaseEstimator):
    """Turn the output of `TableCleaner` into numbers, without looking at the target.

    Numbers are centred, so that single precision keeps their differences. A category gives
    indicators, and text gives TF-IDF weights of its commonest words and their leading components.

    Attributes
    ----------
    coded_ : list of int
        The columns of the output that hold a category's number, and need a target encoding.
    """

    def __init__(self, kinds: list[str], dtype: str = "float32") -> None:
        self.kinds = kinds
        self.dtype = dtype

    def fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        self.learned_ = [
            _LEARNERS[kind](column) for kind, (_, column) in zip(self.kinds, X.items(), strict=True)
        ]
        blocks = list(self._blocks(X.iloc[:1]))
        ends = np.cumsum([block.shape[1] for block in blocks])
        self.width_ = max(int(ends[-1]), 1)
        self.coded_ = [
            int(end) - 1
            for kind, learned, end in zip(self.kinds, self.learned_, ends, strict=True)
            if kind == "category" and len(learned) > _FEW_CATEGORIES
        ]
        return self

    def transform(self, X: pd.DataFrame) -> Array:
        matrix, start = np.zeros((len(X), self.width_), self.dtype), 0
        for block in self._blocks(X):
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return matrix

    def _blocks(self, X: pd.DataFrame) -> Iterator[Array]:
        for kind, learned, (_, column) in zip(self.kinds, self.learned_, X.items(), strict=True):
            yield _ENCODERS[kind](column, learned)


def _numbers_of(column: pd.Series) -> Array:
    if column.dtype.kind == "M":
        return DateFeatures().transform(column.to_frame())
    return column.to_numpy(float)[:, None]


def _learn_centres(column: pd.Series) -> Array:
    """Give each feature's median, or NaN for one that never varies."""
    centres = []
    for feature in _numbers_of(column).T:
        known = feature[~np.isnan(feature)]
        varies = len(known) and (len(known) < len(feature) or known.min() < known.max())
        centres.append(np.median(known[:: len(known) // _SAMPLE_ROWS + 1]) if varies else np.nan)
    return np.array(centres)


def _encode_numbers(column: pd.Series, centres: Array) -> Array:
    kept = ~np.isnan(centres)
    return (_numbers_of(column)[:, kept] - centres[kept]).clip(-_LARGEST, _LARGEST)


def _learn_categories(column: pd.Series) -> list[str]:
    """Give the categories, the most frequent first. The empty text stands for a missing value."""
    counts = column.fillna("").value_counts(sort=False).sort_index(key=lambda t: t.str.casefold())
    return counts.sort_values(ascending=False, kind="stable").index.tolist()


def _encode_categories(column: pd.Series, categories: list[str]) -> Array:
    codes = pd.Index(categories, dtype=object).get_indexer(column.fillna(""))[:, None]
    count = len(categories) - 1 if len(categories) <= 2 else min(len(categories), _MOST_INDICATORS)
    indicators = codes == np.arange(count)
    return np.hstack([indicators, codes]) if len(categories) > _FEW_CATEGORIES else indicators


def _learn_words(column: pd.Series) -> list[Any]:
    """Give a vectorizer, its commonest words and any topics; nothing if no word recurs."""
    texts = column.iloc[:: len(column) // _SAMPLE_ROWS + 1].fillna("")
    vectorizer = TfidfVectorizer(min_df=3, max_df=0.95, max_features=_MOST_WORDS, sublinear_tf=True)
    if are_unspaced(texts.unique().tolist()):  # Short runs of characters stand in for its words.
        vectorizer.set_params(analyzer="char", ngram_range=(1, 3))
    try:
        weights = vectorizer.fit_transform(texts)
    except ValueError:  # The column names its rows.
        return []
    common = vectorizer.idf_.argsort(kind="stable")[:_WORDS_KEPT]
    if weights.shape[1] <= _WORDS_KEPT:
        return [vectorizer, common]
    return [vectorizer, common, TruncatedSVD(_TOPICS, random_state=0).fit(weights)]


def _encode_words(column: pd.Series, learned: list[Any]) -> Array:
    if not learned:
        return np.empty((len(column), 0))
    vectorizer, common, *topics = learned
    weights = vectorizer.transform(column.fillna("")).astype(np.float32)
    return np.hstack([weights[:, common].toarray(), *(each.transform(weights) for each in topics)])


_LEARNERS: dict[str, Any] = {
    "number": _learn_centres,
    "date": _learn_centres,
    "category": _learn_categories,
    "text": _learn_words,
}
_ENCODERS: dict[str, Any] = {
    "number": _encode_numbers,
    "date": _encode_numbers,
    "category": _encode_categories,
    "text": _encode_words,
}
