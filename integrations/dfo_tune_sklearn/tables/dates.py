"""Dates, times of day and durations, as people type them."""

import re
from datetime import date, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dfo_tune.types import Array, Mask
from dfo_tune_sklearn.tables.cells import FEWEST_ROWS, Reading, Shape, cast_all, find_shapes

ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}  # Year, month and day.
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_FIELD = rf"\d{{4}}|\d\d?|(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?)?"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?P<a>{_FIELD})(?:st|nd|rd|th)?"
    rf"(?P<gap>[-/., \u5e74]+)?(?P<b>{_FIELD})(?:st|nd|rd|th)?"
    r"(?:(?(gap)[-/., \u6708]+)(?P<c>\d{4}|\d\d?(?![\d:]))[.\u65e5]?)?"
    r"(?:(?:T|:|,? +(?:at |- )?)(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)"
    rf"(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?{_HALF} ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<more>\d\d)?|[a-z]{2,3}T)?(?: (?P<late>\d{4}))?)?",
    re.IGNORECASE | re.ASCII,
)
_SPANS = {"d": ("ays?", 86_400), "h": ("ours?|rs?", 3600), "m": ("in(?:ute)?s?", 60)}
_SPANS |= {"s": ("ec(?:ond)?s?", 1)}
_DURATION = re.compile(
    r"(?=.*\d)(?!(?-i:\d+[A-Z])$)(?P<sign>-(?!.*day))?P?"
    + "".join(rf"T?(?:(?P<{k}>\d+(?:\.\d+)?) ?{k}(?:{v[0]})?,? ?)?" for k, v in _SPANS.items())
    + rf"(?:(?P<hour>\d{{1,6}}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?{_HALF})?",
    re.IGNORECASE | re.ASCII,
)
_SERIAL_ZERO, _SERIALS = np.datetime64("1899-12-30", "us"), (3000, 80_000)  # From 1908 to 2119.
_LOOK_BACK = 90  # Years. A column's century usually begins this long before today.
_SHIFT_COST = 1.5  # It begins a year earlier or later if the column's span then shrinks by more.
_LATEST_HOUR = 29  # Timetables count on past midnight.
_MONTH_STARTS = np.arange("0000", "10001", dtype="M8[M]").astype("M8[D]")
_NO_DATE, _YEAR_1 = np.datetime64("NaT", "us"), np.datetime64("0001", "us")


class Dates(NamedTuple):
    """Clock times under each order of the fields, and what else the texts say."""

    by_order: dict[str, Any]
    offsets: Array  # Seconds east of UTC, or NaN.
    short: Mask  # Marks the years of two digits.


def parse_dates(texts: pa.Array, first_year: int, order: str | None = None) -> Dates:
    """Read dates. Without an `order`, those with dots, such as 01.02.2024, begin with the day."""
    n, iso = len(texts), None if order else cast_all(texts, pa.timestamp("us"))
    if iso is not None:
        iso[iso < _YEAR_1] = _NO_DATE
        return Dates(dict.fromkeys(ORDERS, iso), np.full(n, np.nan), np.zeros(n, bool))
    by_order = {each: np.full(n, _NO_DATE) for each in ORDERS}
    dates = Dates(by_order, np.full(n, np.nan), np.zeros(n, bool))
    for shape in find_shapes(texts, _DATE):
        match, built, seconds = shape.match, {}, _clock(shape)
        clock = np.where(seconds <= 86_400, 1e6 * seconds, np.nan).round().astype("m8[us]")
        for name, fields in _layouts(match, order).items():
            if fields not in built:
                built[fields] = _day(shape, fields, first_year) + clock
            by_order[name][shape.rows] = built[fields]
            dates.short[shape.rows] = len(match[fields[0]]) == 2
        if match["utc"] or match["sign"]:
            east = 3600 * shape.number("east") + 60 * shape.number("more")
            dates.offsets[shape.rows] = -east if match["sign"] == "-" else east
    return dates


def _layouts(match: re.Match[str], order: str | None) -> dict[str, tuple[str, ...]]:
    """Give the fields of the year, the month and any day, under each order that can apply."""
    a, b, c, gap = (match[name] or "" for name in ("a", "b", "c", "gap"))
    if a.isalpha() or b.isalpha():
        month, other = "ab" if a.isalpha() else "ba"
        leads = order == "year-first" and other == "a" and len(a) == len(c)
        leads |= len(match[other]) == 4 or (month == "a" and gap == "-" and not c)  # As in Dec-11.
        fields = (other, month, "c") if leads else ("late" if match["late"] else "c", month, other)
        sound = match[other].isdigit() and len(match[fields[0]] or "") > 1
        return dict.fromkeys(ORDERS if sound else (), fields)
    if gap.strip() not in ("-", "/", ".", "\u5e74"):
        return {}
    if len(a) == 4:
        sound = len(b) < 4 and (c or (gap == "-" and len(b) == 2 and not match["hour"]))
        return dict.fromkeys(ORDERS if sound else (), tuple("abc"))
    if len(b) == 4 or len(c) < 2:
        return dict.fromkeys(ORDERS if len(b) == 4 and gap == "/" and not c else (), tuple("bac"))
    if len(c) == 2 and "." in gap and len(a + b) < 4:  # Such as the version 1.2.10.
        return {}
    n_orders = 3 if len(a) == len(c) else 1 if "." in gap and order is None else 2
    return {name: tuple(fields) for name, fields in list(ORDERS.items())[:n_orders]}


def _day(shape: Shape, fields: tuple[str, ...], first_year: int) -> Any:
    match, (year, month, day) = shape.match, fields
    years, days = shape.number(year), shape.number(day) + (match[day] is None)
    if len(match[year]) == 2:
        years = first_year + (years - first_year) % 100
    named = match[month].isalpha()
    months = _MONTHS.index(match[month][:3].lower()) + 1 if named else shape.number(month)
    return _on_day(years, months, days)


def _on_day(years: Any, months: Any, days: Any) -> Any:
    index = (12 * years + months - 1).astype(int)
    found = _MONTH_STARTS.take(index, mode="clip") + (days - 1).astype(int)
    real = (years > 0) & (months >= 1) & (months <= 12) & (days >= 1)
    return np.where(real & (found < _MONTH_STARTS.take(index + 1, mode="clip")), found, _NO_DATE)


def _clock(shape: Shape) -> Array:
    hours, minutes, seconds = map(shape.number, ("hour", "minute", "second"))
    if half := shape.match["half"]:
        hours = np.where(hours <= 12, hours % 12 + 12 * (half in "pP"), np.nan)
    return np.where((minutes < 60) & (seconds < 61), 3600 * hours + 60 * minutes + seconds, np.nan)


def from_numbers(numbers: Array) -> Any:
    """Read a spreadsheet's serial numbers, and ones such as 20240131."""
    serial = (numbers >= _SERIALS[0]) & (numbers <= _SERIALS[1])
    seconds = (86_400 * np.where(serial, numbers, 0)).round().astype("m8[s]")
    compact = np.where((numbers > 1e7) & (numbers < 1e8), numbers, 0)
    days = _on_day(compact // 10_000, compact // 100 % 100, compact % 100)
    return np.where(serial, _SERIAL_ZERO + seconds, days)


def are_plausible(times: Any) -> Mask:
    """Tell dates from codes such as 1234-05-06. The year 9999 stands for "never"."""
    years = times.astype("M8[Y]").astype(int) + 1970
    return ((years >= 1700) & (years < 2300)) | (years == 9999)


def may_be_serials(numbers: Any) -> bool:
    """Say whether some numbers all lie where a spreadsheet's dates from 1990 to 2040 do."""
    return (
        numbers.dtype == float and 32_874 <= np.fmin.reduce(numbers) < np.nanmax(numbers) <= 51_136
    )


def in_zone(times: Any, offsets: Array, zone: str | None) -> Any:
    """Give clock times as they read in a zone. Those without an offset are there already.

    A mere offset changes with the season. It then converts only times in UTC, which have no clock.
    """
    if zone is None:
        return times
    zoned = offsets == 0 if zone.startswith(("UTC+", "UTC-")) else ~np.isnan(offsets)
    if not zoned.any():
        return times
    instants = pd.DatetimeIndex(times - np.nan_to_num(offsets).astype("m8[s]"), tz="UTC")
    return np.where(zoned, instants.tz_convert(zone).tz_localize(None), times)


def learn_dates(times: Any, offsets: Array, short: Mask) -> Reading:
    """Find a column's zone, and the hundred years in which those of two digits lie closest."""
    known = ~np.isnat(times)
    years, short = times[known].astype("M8[Y]").astype(int) + 1970, short[known]
    first = usual = date.today().year - _LOOK_BACK
    if known.any():
        starts = np.arange(usual - 60, usual + 40)[:, None]
        placed = np.where(short, starts + (years - starts) % 100, years)
        best = (np.ptp(placed, axis=1) + _SHIFT_COST * abs(starts[:, 0] - usual)).argmin()
        # Later dates may be to either side. The window does not give a lone year away.
        ranked, skip = np.sort(placed[best]), min(FEWEST_ROWS - 1, (len(years) - 1) // 2)
        low, high = ranked[skip], placed[best][short].max(initial=ranked[-1 - skip])
        first = int(min(starts[best, 0], max((low + ranked[-1 - skip]) // 2 - 49, high - 99)))
    east = np.unique(offsets[known])
    fixed = len(east) == 1 and abs(east[0]) < 86_400
    zone = str(timezone(timedelta(seconds=east[0]))) if fixed else None
    return {"kind": "date", "convention": None, "first_year": first, "zone": zone}


def read_durations(texts: pa.Array, reading: Reading) -> Array:
    """Give seconds. A time of day is the duration since midnight."""
    values = np.full(len(texts), np.nan)
    for shape in find_shapes(texts, _DURATION):
        seconds = _clock(shape) / (60 if reading["minutes"] and _has_two_parts(shape) else 1)
        seconds += sum(size * shape.number(name) for name, (_, size) in _SPANS.items())
        values[shape.rows] = -seconds if shape.match["sign"] else seconds
    return values


def learn_durations(texts: pa.Array) -> Reading:
    """Take 45:10 for minutes and seconds if it is no hour, or if only few hours have seconds."""
    clocks = [shape for shape in find_shapes(texts, _DURATION) if shape.match["hour"]]
    two = max((s.number("hour").max() for s in clocks if _has_two_parts(s)), default=0)
    three = max((s.number("hour").max() for s in clocks if not _has_two_parts(s)), default=np.inf)
    return {"kind": "number", "minutes": bool(two > _LATEST_HOUR or 2 * three < two)}


def _has_two_parts(shape: Shape) -> bool:
    return bool(shape.match["hour"]) and not any(shape.match.group("second", "half", "d"))
