"""From a clean table to the matrix that every model family reads."""

from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfVectorizer

from dfo_tune.types import Array
from dfo_tune_sklearn.auto.microaggregation import microaggregate
from dfo_tune_sklearn.dates import date_features
from dfo_tune_sklearn.tables.categories import are_unspaced
from dfo_tune_sklearn.tables.cells import FEWEST_ROWS

_MOST_INDICATORS = 24  # For a column's most frequent categories.
_MOST_WORDS, _WORDS_KEPT, _TOPICS = 20_000, 100, 24
_SAMPLE_ROWS = 20_000  # Enough to learn a vocabulary, or a median.
_LARGEST = 1e30  # Trees work in single precision.
_RARE = "\0"  # Stands for all the rare categories, and for unseen ones.


class Features(NamedTuple):
    """Some rows as a dense matrix, and the TF-IDF weights of all the words of each text column."""

    matrix: Array
    words: dict[int, Any]

    def take(self, rows: Any) -> "Features":
        return Features(self.matrix[rows], {i: each[rows] for i, each in self.words.items()})


class Layout(NamedTuple):
    """What the matrix's columns are.

    Attributes
    ----------
    owners : list of int
        For each, the table's column from which it comes.
    numbers, codes, words : list of int
        Those that hold a number or a part of a date, that tell a category, and that come from text.
    """

    owners: list[int]
    numbers: list[int]
    codes: list[int]
    words: list[int]


class TableEncoder(BaseEstimator):
    """Turn the columns that `TableCleaner` gives into numbers, without looking at the target.

    Numbers are centred, so that single precision keeps their differences. A category gives
    indicators and its rank by frequency. Text gives TF-IDF weights of its commonest words, and the
    leading components of all.
    """

    most_unranked_ = 8  # Categories, up to which an encoder of release 0.2 gives no rank.

    def __init__(self, kinds: list[str], dtype: str = "float32") -> None:
        self.kinds = kinds
        self.dtype = dtype

    def fit(self, columns: list[Any]) -> Self:
        self.learned_ = [_LEARNERS[kind](c) for kind, c in zip(self.kinds, columns, strict=True)]
        self.most_unranked_ = 2
        self._index_categories()
        blocks, _ = self._blocks([column[:1] for column in columns])
        self.widths_ = [block.shape[1] for block in blocks]
        self.width_ = max(sum(self.widths_), 1)
        return self

    def transform(self, columns: list[Any]) -> Features:
        matrix, start = np.zeros((len(columns[0]), self.width_), self.dtype), 0
        blocks, words = self._blocks(columns)
        for block in blocks:
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return Features(matrix, words)

    def layout(self) -> Layout:
        owners = np.repeat(np.arange(len(self.kinds)), self.widths_).tolist()
        numbers = [i for i, owner in enumerate(owners) if self.kinds[owner] in ("number", "date")]
        last = {owner: i for i, owner in enumerate(owners) if self.kinds[owner] == "category"}
        words = [i for i, owner in enumerate(owners) if self.kinds[owner] == "text"]
        return Layout(owners, numbers, list(last.values()), words)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_ranks"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._index_categories()

    def _index_categories(self) -> None:
        self._ranks = {
            i: {name or None: rank for rank, name in enumerate(learned)}
            for i, learned in enumerate(self.learned_)
            if self.kinds[i] == "category"
        }

    def _blocks(self, columns: list[Any]) -> tuple[Iterator[Array], dict[int, Any]]:
        words = {
            i: learned[0].transform(_texts(columns[i])).astype(np.float32)
            for i, learned in enumerate(self.learned_)
            if self.kinds[i] == "text" and learned
        }

        def block(i: int) -> Array:
            if self.kinds[i] == "category":
                return _encode_categories(columns[i], self._ranks[i], self.most_unranked_)
            if self.kinds[i] != "text":
                return _encode_numbers(columns[i], self.learned_[i])
            if i not in words:
                return np.empty((len(columns[i]), 0))
            return _encode_words(words[i], *self.learned_[i][1:])

        return map(block, range(len(columns))), words


def _numbers_of(column: Any) -> Array:
    return date_features(column) if column.dtype.kind == "M" else column.astype(float)[:, None]


def _learn_centres(column: Any) -> Array:
    """Give each feature's median, or NaN for one that never varies or is nearly always missing."""
    centres = []
    for feature in _numbers_of(column).T:
        known = feature[~np.isnan(feature)]
        varies = len(known) >= FEWEST_ROWS and (len(known) < len(feature) or np.ptp(known))
        sample = known[:: len(known) // _SAMPLE_ROWS + 1]
        centres.append(np.median(microaggregate(sample)) if varies else np.nan)
    return np.array(centres)


def _encode_numbers(column: Any, centres: Array) -> Array:
    centred = (_numbers_of(column) - centres)[:, centres == centres]
    return np.minimum(np.maximum(centred, -_LARGEST), _LARGEST)  # `clip` is slow on a few rows.


def _learn_categories(column: Any) -> list[str]:
    """Give the categories, the most frequent first. The empty text stands for a missing value."""
    counts = pd.Series(_texts(column), dtype=object).value_counts(sort=False)
    names = sorted(counts.index[counts >= FEWEST_ROWS], key=str.casefold)
    ranked = counts[names].sort_values(ascending=False, kind="stable").index.tolist()
    return ranked + [_RARE] * (len(ranked) < len(counts))


def _encode_categories(column: Any, ranks: dict[str | None, int], most_unranked: int) -> Array:
    other = repeat(ranks.get(_RARE, -1))
    codes = np.fromiter(map(ranks.get, column, other), int, len(column))[:, None]
    count = len(ranks) - 1 if len(ranks) <= 2 else min(len(ranks), _MOST_INDICATORS)
    indicators = codes == np.arange(count)
    return np.concatenate([indicators, codes], 1) if len(ranks) > most_unranked else indicators


def _texts(column: Any) -> list[str]:
    return [cell or "" for cell in column]


def _learn_words(column: Any) -> list[Any]:
    """Give a vectorizer, its commonest words and any topics; nothing if no word recurs."""
    texts = _texts(column[:: len(column) // _SAMPLE_ROWS + 1])
    vectorizer = TfidfVectorizer(
        min_df=FEWEST_ROWS, max_df=0.95, max_features=_MOST_WORDS, sublinear_tf=True
    )
    if are_unspaced(list(dict.fromkeys(texts))):  # Short runs of characters stand in for words.
        vectorizer.set_params(analyzer="char", ngram_range=(1, 3))
    try:
        weights = vectorizer.fit_transform(texts)
    except ValueError:  # The column names its rows.
        return []
    common = vectorizer.idf_.argsort(kind="stable")[:_WORDS_KEPT]
    if weights.shape[1] <= _WORDS_KEPT:
        return [vectorizer, common]
    return [vectorizer, common, TruncatedSVD(_TOPICS, random_state=0).fit(weights)]


def _encode_words(weights: Any, common: Any, topics: Any = None) -> Array:
    dense = weights[:, common].toarray()
    return dense if topics is None else np.hstack([dense, weights @ topics.components_.T])


_LEARNERS: dict[str, Any] = {
    "number": _learn_centres,
    "date": _learn_centres,
    "category": _learn_categories,
    "text": _learn_words,
}
