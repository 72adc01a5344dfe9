"""One column: deciding once how it is read, and reading each cell by that alone.

A reading's `convention` is its decimal mark, or its order of day, month and year. It is None if no
value showed one, and `declared` if the user gave it.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dfo_tune.types import Indices, Mask
from dfo_tune_sklearn.tables import dates, numbers
from dfo_tune_sklearn.tables.categories import are_phrases, learn_spellings
from dfo_tune_sklearn.tables.cells import (
    AmbiguityError,
    Reading,
    are_marks,
    is_often,
    name_cell,
    split_cells,
    split_quantities,
)

_SAMPLE_ROWS = 5000
_NEARLY_ALL, _MOST = 0.9, 0.5  # The shares of cells that must fit, with few values and with many.
_MANY_CODES, _MANY_AMOUNTS = 100, 20  # Distinct values: whole numbers, and all others.
_FEWEST_TEXTS = 50  # Distinct ones.
_CODE, _POINTED = re.compile(r"\d+[A-Za-z]\w*|[A-Za-z]+\d\w*"), re.compile(r"\d+\.\d+")
_READ_AS_GAPS = {"None", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"}  # By pandas.read_csv.


def typed(column: pd.Series) -> pd.Series:
    """Give a column the type that all its cells have."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    mixed = column.dtype == object and pd.api.types.infer_dtype(column) != "string"
    inferred = column.infer_objects() if mixed else column
    return inferred if inferred.dtype.kind in "biufmM" else column


def learn(column: pd.Series, kind: str | None) -> Reading:
    """Decide how to read a typed column: as a declared kind, or else as its values show."""
    kind = kind or ("category" if isinstance(column.dtype, pd.CategoricalDtype) else None)
    kind = kind or ("date" if column.dtype.kind == "M" else None)
    rows = np.random.default_rng(0).choice(len(column), min(len(column), _SAMPLE_ROWS), False)
    sample = column.iloc[np.sort(rows)]
    if column.dtype.kind in "biuf" and kind in (None, "number"):
        mark = "." if (_floats(sample) % 1 > 0).any() else None
        return numbers.PLAIN | {"convention": mark}
    texts, counts = _filled(sample)
    if counts.sum() < len(sample) / 2:  # A sample tells too little of a column that is mostly gaps.
        texts, counts = _filled(column)
    if kind not in ("category", "text"):
        reading, values = _best_quantity(texts, counts, kind)
        if zone := getattr(column.dtype, "tz", None):
            reading["zone"] = getattr(zone, "key", getattr(zone, "zone", reading.get("zone")))
        if kind or _holds(texts, counts, values) or not (len(texts) or learn_spellings(column)):
            return reading
    if kind == "text" or (kind is None and _is_text(texts, counts)):
        return {"kind": "text"}
    spellings = learn_spellings(column)
    marks = [each for each in spellings if each in _READ_AS_GAPS]
    gapless = len(marks) == 1 and not (column.isna() | column.eq("")).any()
    return {"kind": "category", "spellings": spellings, "gap": marks[0] if gapless else None}


def _filled(column: pd.Series) -> tuple[pa.Array, Indices]:
    """Give the distinct texts that are no mark for a gap, and the rows that each has."""
    texts, codes = split_cells(column, quantities=True)
    filled = ~are_marks(texts)
    return texts.filter(filled), np.bincount(codes, minlength=len(texts))[filled]


def _best_quantity(texts: pa.Array, counts: Indices, kind: str | None) -> tuple[Reading, Any]:
    """Give the reading as numbers, durations or dates that fits most rows, and its values."""
    number = numbers.learn_numbers(texts, counts)
    by_mark = numbers.read_numbers(texts, number)
    mark = _best_convention(by_mark, counts)
    values, ambiguous = _merge(by_mark, mark)
    if mark is None and ambiguous.any():
        mark = numbers.usual_mark(texts, by_mark)
        number["assumed"] = mark is None and numbers.are_bare(texts)
    number["convention"] = "." if number.get("assumed") else mark
    if kind != "date" and not np.isnan(values).any():
        return number, values

    by_order, offsets, short = dates.parse_dates(texts, 1950, "any")
    times = _merge(by_order, order := _best_convention(by_order, counts))[0]
    date = dates.learn_dates(times, offsets, short) | {"convention": order}
    times[~dates.are_plausible(times)] = "NaT"

    duration = dates.learn_durations(texts)
    options = [(number, values), (duration, dates.read_durations(texts, duration)), (date, times)]
    allowed = (each for each in options if kind in (None, each[0]["kind"]))
    return max(allowed, key=lambda each: counts[pd.notna(each[1])].sum())


def _best_convention(values: dict[str, Any], counts: Indices) -> str | None:
    rows = {name: counts[pd.notna(each)].sum() for name, each in values.items()}
    best = [name for name in rows if rows[name] == max(rows.values())]
    return best[0] if len(best) == 1 else None


def _holds(texts: pa.Array, counts: Indices, values: Any) -> bool:
    """Say whether a column holds some values, with a few slips, and is no set of codes."""
    if not (fit := pd.notna(values)).any() or numbers.are_codes(texts.filter(fit), counts[fit]):
        return False
    share, often = counts[fit].sum() / counts.sum(), is_often(counts, counts.sum())
    whole = values.dtype == float and not any(values[fit] % 1)
    if len(np.unique(values[fit])) > (_MANY_CODES if whole else _MANY_AMOUNTS):
        coded = whole and any(map(_CODE.fullmatch, texts.filter(often & ~fit).tolist()))
        return bool(share >= _MOST and not (coded and len(texts) < counts.sum() / 2))
    pointed = values[often & np.array([bool(_POINTED.fullmatch(t)) for t in texts.tolist()])]
    merged = len(np.unique(pointed)) < len(pointed)  # As the versions 1.1 and 1.10 would be.
    return bool(share >= _NEARLY_ALL and not (merged or often[~fit].any()))


def _is_text(texts: pa.Array, counts: Indices) -> bool:
    """Say whether most rows are distinct, or most distinct cells are phrases that occur once."""
    once = texts.filter(counts == 1).tolist()
    phrases = len(once) > max(len(texts) / 2, _FEWEST_TEXTS) and are_phrases(once)
    return phrases or len(texts) > max(counts.sum() / 2, _FEWEST_TEXTS)


def read_values(column: pd.Series, reading: Reading) -> tuple[Any, Mask]:
    """Give a typed column's numbers or dates, and mark the cells that do not fit."""
    own, dated = column.dtype.kind, reading["kind"] == "date"
    if own == "M" and dated:
        times = pd.DatetimeIndex(column)
        times = times.tz_convert(reading["zone"]) if times.tz and reading["zone"] else times
        return times.tz_localize(None).to_numpy("M8[us]"), np.zeros(len(column), bool)
    if not dated and (own == "m" or (own in "biuf" and "" in reading.get("units", ()))):
        seconds_or_numbers = column.dt.total_seconds() if own == "m" else column
        return _floats(seconds_or_numbers), np.zeros(len(column), bool)
    texts, codes = split_quantities(column)
    if "minutes" in reading:
        values = dates.read_durations(texts, reading)
    elif dated:
        found = dates.parse_dates(texts, reading["first_year"], reading["convention"])
        values = _settle(found.by_order, reading, column, codes)
        values = dates.in_zone(values, found.offsets, reading["zone"])
        rest = numbers.read_numbers(texts.filter(np.isnat(values)), numbers.PLAIN)
        values[np.isnat(values)] = dates.from_numbers(_merge(rest, ".")[0])
    else:
        values = _settle(numbers.read_numbers(texts, reading), reading, column, codes)
    unfit = pd.isna(values)
    unfit[unfit] = ~are_marks(texts.filter(unfit))
    return values[codes], unfit[codes]


def _floats(column: pd.Series) -> Any:
    values = column.to_numpy(np.float32 if column.dtype == np.float32 else float, na_value=np.nan)
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


def _merge(options: dict[str, Any], first: str | None) -> tuple[Any, Mask]:
    """Give each cell's value under the first convention that reads it, and mark the ambiguous."""
    values = (own := options[first or next(iter(options))]).copy()
    ambiguous = np.zeros(len(values), bool)
    for other in (each for each in options.values() if each is not own):
        gaps = pd.isna(values)
        ambiguous |= ~gaps & pd.notna(other) & (values != other)
        values[gaps] = other[gaps]
    return values, ambiguous


def _settle(options: dict[str, Any], reading: Reading, column: pd.Series, codes: Indices) -> Any:
    """Give the values under a reading's convention, and of cells that only another can read.

    Such a cell puts the convention in doubt, so then, as without one, no cell may be ambiguous.
    """
    convention = reading["convention"]
    if reading.get("declared"):
        return options[convention]
    values, ambiguous = _merge(options, convention)
    foreign = convention and (pd.notna(values) & pd.isna(options[convention]))
    if ambiguous.any() and (convention is None or np.any(foreign)):
        i = codes[ambiguous[codes].argmax()]
        possible = [name for name, each in options.items() if pd.notna(each[i])]
        raise ambiguity(column, ambiguous[codes], possible, foreign[codes] if convention else None)
    return values


def ambiguity(
    column: pd.Series, rows: Mask, possible: list[str], foreign: Mask | None = None
) -> AmbiguityError:
    cause = f"In column {column.name!r}, {name_cell(column, rows)}, which can be read in two ways"
    if foreign is not None:
        cause += f", and {name_cell(column, foreign)}, unlike most of the training data"
    return AmbiguityError(f"{cause}.", "decimal" if "." in possible else "dates", possible)
