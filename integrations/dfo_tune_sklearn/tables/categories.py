"""Categories, the ways in which one of them gets typed, and how free text differs from them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dfo_tune_sklearn.tables.cells import MARKS, is_often, split_cells

# Scripts without spaces, and runs of letters that are too long for a word.
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u9fff]{2}|[^\W\d_]{15}")
_WORD = re.compile(r"\b[^\W\d_]+\b")
_PHRASE = 2.5  # Words. Names have fewer.
_PLAIN_NUMBER = re.compile(r"[-+]?\d{1,15}(?:\.\d*)?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))


def spelling_key(text: str) -> str:
    """Give what is left without letter case, odd spaces, full-width forms and a final period."""
    plain = " ".join(unicodedata.normalize("NFKC", text).translate(_INVISIBLE).casefold().split())
    return plain.removesuffix(".").removesuffix("\u3002").rstrip() or plain


def learn_spellings(column: pd.Series, marks: frozenset[str] = MARKS) -> list[str]:
    """Give the categories, the most frequent first.

    One that is rare, and a mark for a gap or another spelling of a more frequent one, is left out.
    """
    texts, codes = split_cells(column)
    counts, typed = Counter[str](), dict[str, str]()
    for text, count in zip(texts.tolist(), np.bincount(codes).tolist(), strict=False):
        counts[typed.setdefault(unicodedata.normalize("NFC", text), text)] += count
    declared, keys, kept = isinstance(column.dtype, pd.CategoricalDtype), set(marks), []
    for text, count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        key = spelling_key(text)
        if text and (declared or key not in keys or is_often(count, len(column))):
            kept.append(text)
        keys.add(key)
    return kept


def match_spellings(column: pd.Series, spellings: Iterable[str]) -> pd.Series:
    """Spell each cell as its category is. One of no known category keeps its text, or is a gap."""
    known = {unicodedata.normalize("NFC", text): text for text in spellings}
    alike: dict[str, str] = {}

    def match(text: str) -> str | float:
        if (found := known.get(unicodedata.normalize("NFC", text))) is not None:
            return found
        if not alike:
            # A parser or a spreadsheet may have made 7 or 7.0 of "007", in training or later.
            for spelling in filter(_PLAIN_NUMBER.fullmatch, reversed(known)):
                number = repr(float(spelling))
                alike.update(dict.fromkeys([number, number.removesuffix(".0")], spelling))
            alike.update({spelling_key(each): each for each in reversed(known.values())})
        key = spelling_key(text)
        key = key.lstrip("0") or "0" if key.isdigit() and key not in alike else key
        return alike.get(key, np.nan if key in MARKS else text)

    texts, codes = split_cells(column)
    matched = np.array([match(text) if text else np.nan for text in texts.tolist()], object)
    return pd.Series(matched[codes], column.index, object, column.name)


def are_phrases(texts: Sequence[str]) -> bool:
    """Say whether some texts have several words each, with or without spaces between them."""
    words = sum(len(_WORD.findall(text)) + len(_UNSPACED.findall(text)) for text in texts)
    return words >= _PHRASE * len(texts) > 0


def are_unspaced(texts: Sequence[str]) -> bool:
    """Say whether over a third of some texts' characters have no spaces between their words."""
    return 3 * len("".join(_UNSPACED.findall(joined := " ".join(texts)))) > len(joined)
