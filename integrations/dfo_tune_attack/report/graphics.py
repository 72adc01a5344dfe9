"""Curves as SVG and images as PNG, so that a report needs no plotting library."""

import base64
import math
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from dfo_tune.types import Array
from dfo_tune_attack.report.markup import Markup, element

_WIDTH, _HEIGHT = 420, 260
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 400, 12, 214  # Of the area within the axes.
_MOST_POINTS = 500  # In a line. More would not show.
_MOST_PIXELS = 256  # Along an image's side.


def step_chart(
    x: Sequence[float], y: Sequence[float], titles: tuple[str, str], *, log: bool, shares: bool
) -> Markup:
    """Draw a curve that keeps each value until the next. `log` is for x, and `shares` for y."""
    x_ticks = _decades(x[-1]) if log else _ticks(x[-1])
    y_ticks = [0, 0.25, 0.5, 0.75, 1] if shares else _ticks(max(y))
    stretch = math.log if log else float

    def across(value: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * stretch(value) / stretch(x_ticks[-1]), 1)

    def down(value: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * value / y_ticks[-1], 1)

    parts = []
    for tick in x_ticks:
        parts.append(element("path", d=f"M{across(tick)} {_TOP}V{_BOTTOM}", class_="grid"))
        parts.append(element("text", f"{tick:,g}", x=across(tick), y=_BOTTOM + 16))
    for tick in y_ticks:
        label = f"{tick:.0%}" if shares else f"{tick:,g}"
        parts.append(element("path", d=f"M{_LEFT} {down(tick)}H{_RIGHT}", class_="grid"))
        parts.append(element("text", label, x=_LEFT - 5, y=down(tick) + 4, class_="side"))
    steps = "".join(f"H{across(x[i])}V{down(y[i])}" for i in _thinned(len(x)))
    parts.append(element("path", d=f"M{across(x[0])} {down(y[0])}{steps}", class_="line"))
    parts.append(element("text", titles[0], x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 8))
    turned = f"translate(12 {(_TOP + _BOTTOM) / 2}) rotate(-90)"
    parts.append(element("text", titles[1], transform=turned))
    return _svg(parts, f"{titles[1]} against {titles[0].lower()}", _WIDTH, _HEIGHT)


def picture(grid: Array, title: str) -> Markup:
    """Draw channels, rows and columns within 0 to 1. A single row gets a line for each channel."""
    if grid.shape[1] == 1:
        places = _thinned(grid.shape[2])
        across = np.linspace(2, 98, len(places))
        lines = [
            " ".join(f"{a:.1f},{98 - 96 * b:.1f}" for a, b in zip(across, row, strict=True))
            for row in grid[:, 0, places]
        ]
        return _svg([element("polyline", points=each) for each in lines], title, 100, 100)
    stride = math.ceil(max(grid.shape[1:]) / _MOST_PIXELS)
    image = (grid if len(grid) == 3 else grid.mean(0, keepdims=True))[:, ::stride, ::stride]
    data = base64.b64encode(_png(image)).decode()
    return element("img", src=f"data:image/png;base64,{data}", alt=title)


def _svg(parts: list[Markup], title: str, width: int, height: int) -> Markup:
    return element("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=title)


def _thinned(n: int) -> list[int]:
    return np.linspace(0, n - 1, min(n, _MOST_POINTS)).round().astype(int).tolist()


def _ticks(highest: float) -> list[float]:
    """Give up to six round numbers, from 0 to at least the highest."""
    highest = highest or 1
    power = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(power * each for each in (1, 2, 5, 10) if 5 * power * each >= highest)
    return [step * i for i in range(math.ceil(highest / step - 1e-9) + 1)]


def _decades(highest: float) -> list[float]:
    return [10.0**i for i in range(max(math.ceil(math.log10(highest)), 1) + 1)]


def _png(image: Array) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        checksum = zlib.crc32(kind + data)
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum)

    channels, height, width = image.shape
    rows = (255 * image).round().astype(np.uint8).transpose(1, 2, 0).reshape(height, -1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0)))  # Each row begins with its filter's number, 0.
    header = struct.pack(">IIBBBBB", width, height, 8, 2 if channels == 3 else 0, 0, 0, 0)
    pixels = zlib.compress(unfiltered.tobytes())
    chunks = chunk(b"IHDR", header), chunk(b"IDAT", pixels), chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunks)
