"""Categories, the ways in which one of them gets typed, and how free text differs from them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from dfo_tune_sklearn.tables.cells import (
    FEWEST_ROWS,
    MARKS,
    Column,
    Reading,
    distinct_texts,
    is_often,
    warn,
)
from dfo_tune_sklearn.tables.names import list_names

# Scripts without spaces, and runs of letters that are too long for a word.
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u9fff]{2}|[^\W\d_]{15}")
_WORD = re.compile(r"\b[^\W\d_]+\b")
_PHRASE = 2.5  # Words. Names have fewer.
_PLAIN_NUMBER = re.compile(r"[-+]?\d{1,15}(?:\.\d*)?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))
_READ_AS_GAPS = {"None", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"}  # By pandas.read_csv.


def spelling_key(text: str) -> str:
    """Give what is left without letter case, odd spaces, full-width forms and a final period."""
    plain = " ".join(unicodedata.normalize("NFKC", text).translate(_INVISIBLE).casefold().split())
    return plain.removesuffix(".").removesuffix("\u3002").rstrip() or plain


def learn_spellings(column: pd.Series, marks: frozenset[str] = MARKS) -> dict[str, int]:
    """Give the categories, the most frequent first, and the rows that are spelt just so.

    One that is rare, and a mark for a gap or another spelling of a more frequent one, is left out.
    """
    texts, codes = distinct_texts(column)
    counts, typed = Counter[str](), dict[str, str]()
    for text, count in zip(texts, np.bincount(codes).tolist(), strict=False):
        counts[typed.setdefault(unicodedata.normalize("NFC", text), text)] += count
    declared, keys, kept = isinstance(column.dtype, pd.CategoricalDtype), set(marks), {}
    for text, count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        key = spelling_key(text)
        if text and (declared or key not in keys or is_often(count, len(column))):
            kept[text] = count
        keys.add(key)
    return kept


def learn_categories(column: pd.Series) -> Reading:
    """Keep the spellings that enough rows have, and of the others only their share of the rows."""
    counts = learn_spellings(column)
    spellings = [text for text, count in counts.items() if count >= FEWEST_ROWS]
    rare = sum(count for count in counts.values() if count < FEWEST_ROWS) / len(column)
    marks = [each for each in spellings if each in _READ_AS_GAPS]
    gap = marks[0] if len(marks) == 1 and not (column.isna() | column.eq("")).any() else None
    return {"kind": "category", "spellings": spellings, "rare": rare, "gap": gap}


def read_categories(column: Column, reading: Reading, missing: Any) -> Any:
    """Spell each cell as its category is, and name the unknown ones if they are a surprise."""
    texts, codes = distinct_texts(column.array)
    texts[-1] = reading["gap"] or ""  # Training had no gaps, but a category that pandas makes one.
    found = list(map(_matcher(tuple(reading["spellings"])), texts))
    if None in found:
        counts = Counter[str]()
        for text, each, count in zip(texts, found, np.bincount(codes).tolist(), strict=False):
            counts[text] += count * (each is None)
        _warn_of_unseen(column, +counts, reading.get("rare", 0))
    cells = [
        text if each is None else each or missing for text, each in zip(texts, found, strict=True)
    ]
    return np.array(cells, object).take(codes)


def _warn_of_unseen(column: Column, counts: Counter[str], rare: float) -> None:
    """Warn if one is frequent, or if they pass twice the `rare` share by three deviations."""
    expected, most = 2 * rare * len(column.array), max(counts.values())
    frequent = most >= FEWEST_ROWS and is_often(most, len(column.array))
    if frequent or counts.total() > expected + 3 * expected**0.5:
        warn(
            f"Column {column.name!r} has categories that the model has not seen"
            f"{f' in {FEWEST_ROWS} rows or more' * (rare > 0)}, in {counts.total():,} row(s): "
            f"{list_names(sorted(counts, key=lambda text: (-counts[text], text)))}."
        )


def match_spellings(column: pd.Series, spellings: Iterable[str]) -> pd.Series:
    """Spell each cell as its category is. One of no known category keeps its text, or is a gap."""
    (texts, codes), match = distinct_texts(column), _matcher(tuple(spellings))
    cells = [text if (each := match(text)) is None else each or np.nan for text in texts]
    return pd.Series(np.array(cells, object)[codes], column.index, object, column.name)


@lru_cache(256)
def _matcher(spellings: tuple[str, ...]) -> Callable[[str], str | None]:
    """Give the function from a text to its category: empty for a gap, and None if unknown."""
    known = {unicodedata.normalize("NFC", text): text for text in spellings}
    alike = dict.fromkeys(MARKS, "")
    # A parser or a spreadsheet may have made 7 or 7.0 of "007", in training or later.
    for spelling in filter(_PLAIN_NUMBER.fullmatch, reversed(known)):
        number = repr(float(spelling))
        alike.update(dict.fromkeys([number, number.removesuffix(".0")], spelling))
    alike.update({spelling_key(each): each for each in reversed(known.values())})

    def match(text: str) -> str | None:
        if not text or (text := unicodedata.normalize("NFC", text)) in known:
            return text and known[text]
        key = spelling_key(text)
        return alike.get(key.lstrip("0") or "0" if key.isdigit() and key not in alike else key)

    return match


def are_phrases(texts: Sequence[str]) -> bool:
    """Say whether some texts have several words each, with or without spaces between them."""
    words = sum(len(_WORD.findall(text)) + len(_UNSPACED.findall(text)) for text in texts)
    return words >= _PHRASE * len(texts) > 0


def are_unspaced(texts: Sequence[str]) -> bool:
    """Say whether over a third of some texts' characters have no spaces between their words."""
    return 3 * len("".join(_UNSPACED.findall(joined := " ".join(texts)))) > len(joined)
