"""Numbers as spreadsheets show them: with either decimal mark, a currency or a unit."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
from pyarrow import compute as pc

from dfo_tune.types import Array, Indices
from dfo_tune_sklearn.tables.cells import Reading, Shape, cast_all, find_shapes, is_often

ANY_SIGN = "\u00a4"  # Among a reading's units, it stands for every currency's sign.
PLAIN: Reading = {"kind": "number", "convention": None, "units": [ANY_SIGN, ""]}
_SIGN = r"[$\u00a2-\u00a5\u09f3\u0e3f\u20a0-\u20c0]"
_CODES = (
    "USD EUR GBP JPY CHF CAD AUD NZD CNY HKD SGD INR SEK NOK DKK PLN BRL MXN ZAR RM Rs Rp kr Fr"
)
_CURRENCY = rf"(?i:[A-Z]{{0,3}}{_SIGN}|(?:{_CODES.replace(' ', '|')})\.?)"
# Another currency is a short word before a number, as in "KSh 5.50", or else a unit after it.
_NUMBER = re.compile(
    rf"(?P<head>[-+\u2212( ]*(?:(?P<currency>{_CURRENCY}|%|(?P<word>[^\W\d]{{1,4}}[./]?(?= )|R))"
    r"(?<![A-Z](?=-))[-+\u2212( ]*)?)"
    r"(?P<body>[0-9](?:[0-9.,' \u2019]*[0-9])?(?:[.,][-\u2013]+|\.(?! *[^\W\d]{2}))?"
    r"|[.,][0-9]+|[-\u2013])"  # No word follows a final period, as in the label "1. Low".
    r"(?P<power>[eE][-+]?[0-9]+)?(?P<minus>-(?!\S))?\)? *"
    r"(?P<unit>[^-+\d\s.,:;()](?:/\d+(?=\w)|[^\d\s(),])*(?: [^\d\s(),]+|(?<=[ms^])\d)?)?\)?"
    r"|(?P<truth>(?i:true|false))"
)
_BODIES = {
    mark: re.compile(
        rf"(?:(?P<grouped>\d{{1,3}}(?:[{other}' \u2019]\d{{3}})+|\d\d?(?:{re.escape(other)}\d\d)+"
        rf"{re.escape(other)}\d{{3}})|\d*)(?:[{mark}][-\u2013\d]*)?"
    )
    for mark, other in (".,", ",.")
}
_MOST_DIGITS = 15  # A longer whole number would lose its last digits.
_FEWEST_GROUPED, _FEWEST_PLAIN = 10, 3  # Distinct numbers, with a mark and without.


def read_numbers(texts: pa.Array, reading: Reading) -> dict[str, Array]:
    """Give the values under each decimal mark, with NaN where that or the unit does not fit."""
    mark, units = reading["convention"], reading["units"]
    bare = "" in units and (mark == "." or not pc.match_substring(texts, ".").true_count)
    if bare and (plain := cast_all(texts, pa.float64())) is not None:
        plain[np.isinf(plain)] = np.nan
        return dict.fromkeys(".,", plain)
    values = {mark: np.full(len(texts), np.nan) for mark in ".,"}
    for shape in find_shapes(texts, _NUMBER):
        unit = _unit(shape)
        if unit in units or (ANY_SIGN in units and re.fullmatch(_SIGN, unit)):
            for mark, numbers in values.items():
                numbers[shape.rows] = _values(shape, mark)
    return values


def learn_numbers(texts: pa.Array, counts: Indices, fewest: int) -> Reading:
    """Find a column's units: any currency that it has, or else the most frequent unit.

    A word that is in under `fewest` rows is no unit, and may well be private, as in "12 Elm Lane".
    """
    shapes, rows = list(find_shapes(texts, _NUMBER)), Counter[str]()
    if not any(map(_unit, shapes)):  # The usual case, in which no value needs to be read.
        return PLAIN | {"units": [ANY_SIGN, ""]}
    amounts = {_unit(shape) for shape in shapes if not (shape.match["body"] or "").isdigit()}
    for shape in (
        s for s in shapes if not s.match["word"] or _unit(s) in amounts
    ):  # Not "BIO 101".
        rows[_unit(shape)] += counts[shape.rows][np.not_equal(_values(shape, "."), 0)].sum()
    words = {unit for unit in rows if not re.fullmatch(f"{_CURRENCY}|%|", unit)}
    units = [unit for unit in rows if rows[unit] >= fewest or unit not in words]
    usual = max(units, key=rows.__getitem__, default="")
    if usual and not re.fullmatch(_CURRENCY, usual):  # Among "5k", a plain 800 has another unit.
        units = [usual] if rows[""] else [usual, ""]
    else:
        units = [*(sorted(unit for unit in rows if re.fullmatch(_CURRENCY, unit)) or ANY_SIGN), ""]
    return PLAIN | {"units": units}


def usual_mark(texts: pa.Array, values: dict[str, Array]) -> str | None:
    """Tell the decimal mark, if possible, where three digits follow every mark.

    The mark separates thousands after a currency sign, and where all numbers without it are smaller
    than a thousand: of many with decimals, some would have fewer than three.
    """
    marked = np.abs(values["."] - values[","]) > 0
    plain = np.abs(values["."][values["."] == values[","]])
    commas = np.abs(values["."][marked]).sum() > np.abs(values[","][marked]).sum()
    priced = commas and re.search(rf"{_SIGN} ?[-(]?\d", texts[marked.argmax()].as_py())
    mixed = marked.sum() >= _FEWEST_GROUPED and np.count_nonzero(plain) >= _FEWEST_PLAIN
    if priced or (mixed and plain.max() < 1000):
        return "." if commas else ","
    return None


def are_bare(texts: pa.Array) -> bool:
    """Say whether no text has a comma or a currency, so that pandas would see decimal points."""
    return not re.search(f",|{_CURRENCY}", " ".join(texts.tolist()))


def are_codes(texts: pa.Array, counts: Indices) -> bool:
    """Say whether whole numbers have leading zeros to fill a width, or too many digits."""
    lengths = pc.utf8_length(texts).to_numpy()
    digits = pc.ascii_is_decimal(texts).to_numpy(zero_copy_only=False)
    padded = digits & (lengths > 1) & pc.starts_with(texts, "0").to_numpy(zero_copy_only=False)
    odd = counts[padded | (digits & (lengths > _MOST_DIGITS))].sum()
    return bool(odd and digits.all() and (np.ptp(lengths) == 0 or is_often(odd, counts.sum())))


def _unit(shape: Shape) -> str:
    """Give the currency or unit in the singular and in lower case, unless that would mean milli."""
    unit = (shape.match["currency"] or "") + (shape.match["unit"] or "")
    return unit if re.fullmatch("M.?", unit) else re.sub(r"(?<=[a-z]{3})s$", "", unit.lower())


def _values(shape: Shape, mark: str) -> Array | float:
    match, text = shape.match, shape.match[0]
    if match["truth"]:
        return float(text.lower() == "true")
    signs = re.sub(r"[^-+\u2212(]", "", match["head"]) + (match["minus"] or "")
    if len(signs) > 1 or text.count("(") != text.count(")"):
        return np.nan
    if match["body"] in "-\u2013":
        return 0.0 if re.fullmatch(_CURRENCY, _unit(shape)) and not signs else np.nan
    if not (body := _BODIES[mark].fullmatch(match["body"])):
        return np.nan
    digits = fields = shape.field("body")
    for character in set(match["body"]) - set("0123456789") - {mark}:
        digits = pc.replace_substring(digits, character, "")
    digits = pc.replace_substring(digits, ",", ".") if mark == "," else digits
    if match["power"]:
        digits = pc.binary_join_element_wise(
            digits, shape.field("power"), pa.scalar("", digits.type)
        )
    values = digits.cast(pa.float64()).to_numpy() / (100 if _unit(shape) == "%" else 1)
    unfit = np.isinf(values)
    if body["grouped"]:  # No number begins with a group of 0.
        unfit |= pc.starts_with(fields, "0").to_numpy(zero_copy_only=False)
    return np.where(unfit, np.nan, -values if signs.strip("+") else values)
