"""Categories, and the ways in which one of them gets typed."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from dfo_tune_sklearn.tables.cells import as_text, map_distinct

# A second spelling is a category of its own if it has these rows, and this share of both.
_CLEAR_ROWS, _CLEAR_SHARE = 10, 0.25
_PLAIN_NUMBER = re.compile(r"[-+]?\d{1,15}(?:\.\d*)?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))


def spelling_key(text: str) -> str:
    """Give what is left without letter case, odd spaces, full-width forms and a final period."""
    plain = " ".join(unicodedata.normalize("NFKC", text).translate(_INVISIBLE).casefold().split())
    if _PLAIN_NUMBER.fullmatch(plain):  # A parser may have made 7 of "007".
        return as_text(float(plain))
    return plain.removesuffix(".").removesuffix("\u3002").rstrip() or plain


def learn_spellings(texts: pd.Series) -> list[str]:
    """Give one spelling for each category, the most frequent first."""
    counts = map_distinct(texts, lambda text: unicodedata.normalize("NFC", text)).value_counts()
    variants = defaultdict(list)
    for text, count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        variants[spelling_key(text)].append((text, count))
    return [
        text
        for (usual, most), *others in variants.values()
        for text in [usual, *(text for text, count in others if _clearly_used(count, most))]
    ]


def match_spellings(column: pd.Series, spellings: Iterable[str]) -> pd.Series:
    """Spell each cell as its category is. A cell of no known category keeps its text."""
    known = dict.fromkeys(spellings)
    usual = {spelling_key(text): text for text in reversed(known)}

    def match(value: Any) -> str:
        if value in known:
            return value
        text = unicodedata.normalize("NFC", as_text(value))
        return text if text in known else usual.get(spelling_key(text), text)

    return map_distinct(column, match)


def _clearly_used(count: int, most: int) -> bool:
    return count >= _CLEAR_ROWS and count >= _CLEAR_SHARE * (count + most)
