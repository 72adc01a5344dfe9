"""One column: deciding once how it is read, and reading each cell by that alone.

A reading's `convention` is its decimal mark, or its order of day, month and year. It is None if no
value showed one, and `declared` if the user gave it.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.arrays import DatetimeArray

from dfo_tune.types import Indices, Mask
from dfo_tune_sklearn.tables import dates, numbers
from dfo_tune_sklearn.tables.categories import are_phrases, learn_categories, learn_spellings
from dfo_tune_sklearn.tables.cells import (
    FEWEST_ROWS,
    AmbiguityError,
    Column,
    Reading,
    are_marks,
    is_often,
    name_cell,
    split_quantities,
    warn,
)

_SAMPLE_ROWS = 5000
_NEARLY_ALL, _MOST = 0.9, 0.5  # The shares of cells that must fit, with few values and with many.
_MANY_CODES, _MANY_AMOUNTS = 100, 20  # Distinct values: whole numbers, and all others.
_FEWEST_TEXTS = 50  # Distinct ones.
_CODE, _POINTED = re.compile(r"\d+[A-Za-z]\w*|[A-Za-z]+\d\w*"), re.compile(r"\d+\.\d+")


def typed(cells: Any) -> Any:
    """Give an array the type that all its cells have."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        return cells.to_timestamp()
    if not isinstance(cells, np.ndarray) or cells.dtype != object:
        return cells
    if pd.api.types.infer_dtype(cells) in ("string", "empty"):
        return cells
    inferred = pd.Series(cells, dtype=object).infer_objects()
    return inferred.array if inferred.dtype.kind in "biufmM" else cells


def learn(column: pd.Series, kind: str | None) -> Reading:
    """Decide how to read a typed column: as a declared kind, or else as its values show."""
    kind = kind or ("category" if isinstance(column.dtype, pd.CategoricalDtype) else None)
    kind = kind or ("date" if column.dtype.kind == "M" else None)
    rows = np.random.default_rng(0).choice(len(column), min(len(column), _SAMPLE_ROWS), False)
    sample = column.iloc[np.sort(rows)]
    if column.dtype.kind in "biuf" and kind in (None, "number"):
        mark = "." if (_floats(sample.array) % 1 > 0).any() else None
        return numbers.PLAIN | {"convention": mark}
    texts, counts = _filled(sample)
    if counts.sum() < len(sample) / 2:  # A sample tells too little of a column that is mostly gaps.
        texts, counts = _filled(column)
    if kind not in ("category", "text"):
        reading, values = _best_quantity(texts, counts, kind, min(FEWEST_ROWS, len(column)))
        if zone := getattr(column.dtype, "tz", None):
            reading["zone"] = getattr(zone, "key", getattr(zone, "zone", reading.get("zone")))
        if kind or _holds(texts, counts, values) or not (len(texts) or learn_spellings(column)):
            return reading
    if kind == "text" or (kind is None and _is_text(texts, counts)):
        return {"kind": "text"}
    return learn_categories(column)


def _filled(column: pd.Series) -> tuple[pa.Array, Indices]:
    """Give the distinct texts that are no mark for a gap, and the rows that each has."""
    texts, codes = split_quantities(column)
    texts, counts = texts.take(codes[~are_marks(texts)[codes]]).value_counts().flatten()
    return texts, counts.to_numpy()


def _best_quantity(
    texts: pa.Array, counts: Indices, kind: str | None, fewest: int
) -> tuple[Reading, Any]:
    """Give the reading as numbers, durations or dates that fits most rows, and its values."""
    number = numbers.learn_numbers(texts, counts, fewest)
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


def read_values(column: Column, reading: Reading) -> Any:
    """Give a typed column's numbers or dates, and name the cells that do not fit."""
    cells, own, dated = column.array, column.array.dtype.kind, reading["kind"] == "date"
    if own == "M" and dated:
        times = cells if isinstance(cells, DatetimeArray) else pd.DatetimeIndex(cells)
        if times.tz:
            times = times.tz_convert(reading["zone"] or times.tz).tz_localize(None)
        return np.array(times, "M8[us]")
    if not dated and (own == "m" or (own in "biuf" and "" in reading.get("units", ()))):
        return _floats(column.series.dt.total_seconds().array if own == "m" else cells)
    if reading.get("dash_is_gap") and own not in "biuf":  # As in its training.
        cells = column.series.mask(column.series.astype(str).str.fullmatch(r"\W*-\W*"))
    texts, codes = split_quantities(cells)
    if "minutes" in reading:
        values = dates.read_durations(texts, reading)
    elif dated:
        found = dates.parse_dates(texts, reading["first_year"], reading["convention"])
        values = _settle(found.by_order, reading, column, codes)
        values = dates.in_zone(values, found.offsets, reading["zone"])
    else:
        values = _settle(numbers.read_numbers(texts, reading), reading, column, codes)
    if not (unfit := np.isnan(values)).any():
        return values[codes]
    unfit[unfit] = ~are_marks(texts.filter(pa.array(unfit)))
    if dated and unfit.any():
        serials = numbers.read_numbers(texts.filter(unfit), numbers.PLAIN)
        values[unfit] = dates.from_numbers(_merge(serials, ".")[0])
        unfit &= np.isnat(values)
    if (unfit := unfit[codes]).any():
        warn(
            f"Column {column.name!r} holds {reading['kind']}s, but "
            f"{name_cell(column.series, unfit)}. {unfit.sum():,} such cell(s) count as missing."
        )
    return values[codes]


def _floats(cells: Any) -> Any:
    precision = np.float32 if cells.dtype == np.float32 else float
    if isinstance(cells, np.ndarray):
        values = cells.astype(precision, copy=False)
    else:
        values = cells.to_numpy(precision, copy=True, na_value=np.nan)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if np.count_nonzero(infinite) else values


def _merge(options: dict[str, Any], first: str | None) -> tuple[Any, Mask]:
    """Give each cell's value under the first convention that reads it, and mark the ambiguous."""
    values = (own := options[first or next(iter(options))]).copy()
    ambiguous = np.zeros(len(values), bool)
    for other in (each for each in options.values() if each is not own):
        gaps = np.isnan(values)
        ambiguous |= (values < other) | (values > other)
        values[gaps] = other[gaps]
    return values, ambiguous


def _settle(options: dict[str, Any], reading: Reading, column: Column, codes: Indices) -> Any:
    """Give the values under a reading's convention, and of cells that only another can read.

    Such a cell puts the convention in doubt, so then, as without one, no cell may be ambiguous.
    """
    convention = reading["convention"]
    if reading.get("declared"):
        return options[convention]
    values, ambiguous = _merge(options, convention)
    if not ambiguous.any():
        return values
    foreign = convention and (pd.notna(values) & pd.isna(options[convention]))
    if convention is None or np.any(foreign):
        i = codes[ambiguous[codes].argmax()]
        possible = [name for name, each in options.items() if pd.notna(each[i])]
        raise ambiguity(
            column.series, ambiguous[codes], possible, foreign[codes] if convention else None
        )
    return values


def ambiguity(
    column: pd.Series, rows: Mask, possible: list[str], foreign: Mask | None = None
) -> AmbiguityError:
    cause = f"In column {column.name!r}, {name_cell(column, rows)}, which can be read in two ways"
    if foreign is not None:
        cause += f", and {name_cell(column, foreign)}, unlike most of the training data"
    return AmbiguityError(f"{cause}.", "decimal" if "." in possible else "dates", possible)
