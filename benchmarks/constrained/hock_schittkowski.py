"""Problems of Hock and Schittkowski (1981), by their numbers, with their published minima.

Each function gives the objective, the rows that should be at least zero, and those that should be
zero.
"""

from collections.abc import Callable
from math import asin, cos, exp, inf, log, pi, sin, sqrt
from typing import NamedTuple

R2 = sqrt(2)


class Problem(NamedTuple):
    parts: Callable[..., tuple[float, list[float], list[float]]]
    x0: list[float]
    least: float
    low: float | list[float] = -inf
    high: float | list[float] = inf


PROBLEMS: dict[int, Problem] = {}


def add(number: int, x0: list[float], least: float, low=-inf, high=inf) -> Callable:
    return lambda parts: PROBLEMS.setdefault(number, Problem(parts, x0, least, low, high))


def rosenbrock(a: float, b: float) -> float:
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


def on_sphere(a: float, b: float, c: float, d: float, e: float) -> list[float]:
    return [a * a + b * b + c * c + d * d + e * e - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


@add(6, [-1.2, 1], 0)
def _(a, b):
    return (1 - a) ** 2, [], [10 * (b - a * a)]


@add(7, [2, 2], -sqrt(3))
def _(a, b):
    return log(1 + a * a) - b, [], [(1 + a * a) ** 2 + b * b - 4]


@add(9, [0, 0], -0.5)
def _(a, b):
    return sin(pi * a / 12) * cos(pi * b / 16), [], [4 * a - 3 * b]


@add(10, [-10, 10], -1)
def _(a, b):
    return a - b, [-3 * a * a + 2 * a * b - b * b + 1], []


@add(11, [4.9, 0.1], -8.498464223)
def _(a, b):
    return (a - 5) ** 2 + b * b - 25, [b - a * a], []


@add(12, [0, 0], -30)
def _(a, b):
    return a * a / 2 + b * b - a * b - 7 * a - 7 * b, [25 - 4 * a * a - b * b], []


@add(14, [2, 2], 9 - 2.875 * sqrt(7))
def _(a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, [1 - a * a / 4 - b * b], [a - 2 * b + 1]


@add(15, [-2, 1], 306.5, high=[0.5, inf])
def _(a, b):
    return rosenbrock(a, b), [a * b - 1, a + b * b], []


@add(17, [-0.5, 1], 1, [-0.5, -inf], [0.5, 1])
def _(a, b):
    return rosenbrock(a, b), [b * b - a, a * a - b], []


@add(18, [2, 2], 5, [2, 0], 50)
def _(a, b):
    return 0.01 * a * a + b * b, [a * b - 25, a * a + b * b - 25], []


@add(19, [20.1, 5.84], -6961.81388, [13, 0], 100)
def _(a, b):
    f = (a - 10) ** 3 + (b - 20) ** 3
    return f, [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2], []


@add(22, [2, 2], 1)
def _(a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, [2 - a - b, b - a * a], []


@add(23, [3, 1], 2, -50, 50)
def _(a, b):
    return (
        a * a + b * b,
        [a + b - 1, a * a + b * b - 1, 9 * a * a + b * b - 9, a * a - b, b * b - a],
        [],
    )


@add(24, [1, 0.5], -1, 0)
def _(a, b):
    f = ((a - 3) ** 2 - 9) * b**3 / 27 / sqrt(3)
    return f, [a / sqrt(3) - b, a + sqrt(3) * b, 6 - a - sqrt(3) * b], []


@add(26, [-2.6, 2, 2], 0)
def _(a, b, c):
    return (a - b) ** 2 + (b - c) ** 4, [], [(1 + b * b) * a + c**4 - 3]


@add(27, [2, 2, 2], 0.04)
def _(a, b, c):
    return 0.01 * (a - 1) ** 2 + (b - a * a) ** 2, [], [a + c * c + 1]


@add(29, [1, 1, 1], -16 * R2)
def _(a, b, c):
    return -a * b * c, [48 - a * a - 2 * b * b - 4 * c * c], []


@add(30, [1, 1, 1], 1, [1, -10, -10], 10)
def _(a, b, c):
    return a * a + b * b + c * c, [a * a + b * b - 1], []


@add(31, [1, 1, 1], 6, [-10, 1, -10], [10, 10, 1])
def _(a, b, c):
    return 9 * a * a + b * b + 9 * c * c, [a * b - 1], []


@add(32, [0.1, 0.7, 0.2], 1, 0)
def _(a, b, c):
    return (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2, [6 * b + 4 * c - a**3 - 3], [1 - a - b - c]


@add(33, [0, 0, 3], R2 - 6, 0, [inf, inf, 5])
def _(a, b, c):
    return (a - 1) * (a - 2) * (a - 3) + c, [c * c - a * a - b * b, a * a + b * b + c * c - 4], []


@add(34, [0, 1.05, 2.9], -log(log(10)), 0, [100, 100, 10])
def _(a, b, c):
    return -a, [b - exp(a), c - exp(b)], []


@add(35, [0.5] * 3, 1 / 9, 0)
def _(a, b, c):
    f = 9 - 8 * a - 6 * b - 4 * c + 2 * a * a + 2 * b * b + c * c + 2 * a * b + 2 * a * c
    return f, [3 - a - b - 2 * c], []


@add(36, [10] * 3, -3300, 0, [20, 11, 42])
def _(a, b, c):
    return -a * b * c, [72 - a - 2 * b - 2 * c], []


@add(37, [10] * 3, -3456, 0, 42)
def _(a, b, c):
    return -a * b * c, [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c], []


@add(39, [2] * 4, -1)
def _(a, b, c, d):
    return -a, [], [b - a**3 - c * c, a * a - b - d * d]


@add(40, [0.8] * 4, -0.25)
def _(a, b, c, d):
    return -a * b * c * d, [], [a**3 + b * b - 1, a * a * d - c, d * d - b]


@add(41, [1, 1, 1, 2], 52 / 27, 0, [1, 1, 1, 2])
def _(a, b, c, d):
    return 2 - a * b * c, [], [a + 2 * b + 2 * c - d]


@add(42, [1] * 4, 28 - 10 * R2)
def _(a, b, c, d):
    return (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2, [], [a - 2, c * c + d * d - 2]


@add(43, [0] * 4, -44)
def _(a, b, c, d):
    f = a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d
    return (
        f,
        [
            8 - a * a - b * b - c * c - d * d - a + b - c + d,
            10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
            5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
        ],
        [],
    )


@add(46, [R2 / 2, 1.75, 0.5, 2, 2], 0)
def _(a, b, c, d, e):
    f = (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return f, [], [a * a * d + sin(d - e) - 1, b + c**4 * d * d - 2]


@add(48, [3, 5, -3, 2, -2], 0)
def _(a, b, c, d, e):
    return (
        (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2,
        [],
        [a + b + c + d + e - 5, c - 2 * (d + e) + 3],
    )


@add(50, [35, -31, 11, 5, -5], 0)
def _(a, b, c, d, e):
    f = (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 2
    return f, [], [a + 2 * b + 3 * c - 6, b + 2 * c + 3 * d - 6, c + 2 * d + 3 * e - 6]


@add(52, [2] * 5, 1859 / 349)
def _(a, b, c, d, e):
    f = (4 * a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2
    return f, [], [a + 3 * b, c + d - 2 * e, b - e]


@add(56, [1, 1, 1, *[asin(sqrt(1 / 4.2))] * 3, asin(sqrt(5 / 7.2))], -3.456)
def _(a, b, c, d, e, u, v):
    f = -a * b * c
    return (
        f,
        [],
        [
            a - 4.2 * sin(d) ** 2,
            b - 4.2 * sin(e) ** 2,
            c - 4.2 * sin(u) ** 2,
            a + 2 * b + 2 * c - 7.2 * sin(v) ** 2,
        ],
    )


@add(60, [2] * 3, 0.0325682003, -10, 10)
def _(a, b, c):
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, [], [a * (1 + b * b) + c**4 - 4 - 3 * R2]


@add(61, [0] * 3, -143.6461422)
def _(a, b, c):
    f = 4 * a * a + 2 * b * b + 2 * c * c - 33 * a + 16 * b - 24 * c
    return f, [], [3 * a - 2 * b * b - 7, 4 * a - c * c - 11]


@add(63, [2] * 3, 961.7151721, 0)
def _(a, b, c):
    f = 1000 - a * a - 2 * b * b - c * c - a * b - a * c
    return f, [], [8 * a + 14 * b + 7 * c - 56, a * a + b * b + c * c - 25]


@add(64, [1] * 3, 6299.842428, 1e-5)
def _(a, b, c):
    f = 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c
    return f, [1 - 4 / a - 32 / b - 120 / c], []


@add(65, [-4.5, 4.5, 0], 0.9535288567, [-4.5, -4.5, -5], [4.5, 4.5, 5])
def _(a, b, c):
    return (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [48 - a * a - b * b - c * c], []


@add(66, [0, 1.05, 2.9], 0.5181632741, 0, [100, 100, 10])
def _(a, b, c):
    return 0.2 * c - 0.8 * a, [b - exp(a), c - exp(b)], []


@add(71, [1, 5, 5, 1], 17.0140173, 1, 5)
def _(a, b, c, d):
    return a * d * (a + b + c) + c, [a * b * c * d - 25], [a * a + b * b + c * c + d * d - 40]


@add(72, [1] * 4, 727.67936, 0.001, [4e5, 3e5, 2e5, 1e5])
def _(a, b, c, d):
    f = 1 + a + b + c + d
    return (
        f,
        [
            0.0401 - 4 / a - 2.25 / b - 1 / c - 0.25 / d,
            0.010085 - 0.16 / a - 0.36 / b - 0.64 / c - 0.64 / d,
        ],
        [],
    )


@add(73, [1] * 4, 29.894378, 0)
def _(a, b, c, d):
    f = 24.55 * a + 26.75 * b + 39 * c + 40.5 * d
    return (
        f,
        [
            2.3 * a + 5.6 * b + 11.1 * c + 1.3 * d - 5,
            12 * a
            + 11.9 * b
            + 41.8 * c
            + 52.1 * d
            - 21
            - 1.645 * sqrt(0.28 * a * a + 0.19 * b * b + 20.5 * c * c + 0.62 * d * d),
        ],
        [a + b + c + d - 1],
    )


@add(74, [0] * 4, 5126.4981, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55])
def _(a, b, c, d):
    f = 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3
    return (
        f,
        [d - c + 0.55, c - d + 0.55],
        [
            1000 * sin(-c - 0.25) + 1000 * sin(-d - 0.25) + 894.8 - a,
            1000 * sin(c - 0.25) + 1000 * sin(c - d - 0.25) + 894.8 - b,
            1000 * sin(d - 0.25) + 1000 * sin(d - c - 0.25) + 1294.8,
        ],
    )


@add(76, [0.5] * 4, -4.681818181, 0)
def _(a, b, c, d):
    f = a * a + b * b / 2 + c * c + d * d / 2 - a * c + c * d - a - 3 * b + c - d
    return f, [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5], []


@add(77, [2] * 5, 0.24150513)
def _(a, b, c, d, e):
    f = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return f, [], [a * a * d + sin(d - e) - 2 * R2, b + c**4 * d * d - 8 - R2]


@add(78, [-2, 1.5, 2, -1, -1], -2.91970041)
def _(a, b, c, d, e):
    return a * b * c * d * e, [], on_sphere(a, b, c, d, e)


@add(79, [2] * 5, 0.0787768209)
def _(a, b, c, d, e):
    f = (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4
    return f, [], [a + b * b + c**3 - 2 - 3 * R2, b - c * c + d + 2 - 2 * R2, a * e - 2]


@add(80, [-2, 2, 2, -1, -1], 0.0539498478, [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3)
def _(a, b, c, d, e):
    return exp(a * b * c * d * e), [], on_sphere(a, b, c, d, e)


@add(93, [5.54, 4.4, 12.02, 11.82, 0.702, 0.852], 135.075961, 0)
def _(a, b, c, d, e, u):
    f = (0.0204 + 0.0607 * e * e) * a * d * (a + b + c)
    f += (0.0187 + 0.0437 * u * u) * b * c * (a + 1.57 * b + d)
    return (
        f,
        [
            0.001 * a * b * c * d * e * u - 2.07,
            1
            - 0.00062 * a * d * e * e * (a + b + c)
            - 0.00058 * b * c * u * u * (a + 1.57 * b + d),
        ],
        [],
    )


@add(100, [1, 2, 0, 4, 0, 1, 1], 680.6300573)
def _(a, b, c, d, e, u, v):
    f = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    f += 10 * e**6 + 7 * u * u + v**4 - 4 * u * v - 10 * u - 8 * v
    return (
        f,
        [
            127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
            282 - 7 * a - 3 * b - 10 * c * c - d + e,
            196 - 23 * a - b * b - 6 * u * u + 8 * v,
            -4 * a * a - b * b + 3 * a * b - 2 * c * c - 5 * u + 11 * v,
        ],
        [],
    )


@add(104, [6, 3, 0.4, 0.2, 6, 6, 1, 0.5], 3.9511634396, 0.1, 10)
def _(a, b, c, d, e, u, v, w):
    f = 0.4 * (a / v) ** 0.67 + 0.4 * (b / w) ** 0.67 + 10 - a - b
    return (
        f,
        [
            1 - 0.0588 * e * v - 0.1 * a,
            1 - 0.0588 * u * w - 0.1 * a - 0.1 * b,
            1 - 4 * c / e - 2 / (c**0.71 * e) - 0.0588 * v / c**1.3,
            1 - 4 * d / u - 2 / (d**0.71 * u) - 0.0588 * w / d**1.3,
            f - 1,
            4.2 - f,
        ],
        [],
    )


@add(
    106,
    [5000] * 3 + [200, 350, 150, 225, 425],
    7049.248021,
    [100, 1000, 1000] + [10] * 5,
    [10000] * 3 + [1000] * 5,
)
def _(a, b, c, d, e, u, v, w):
    f = a + b + c
    return (
        f,
        [
            1 - 0.0025 * (d + u),
            1 - 0.0025 * (e + v - d),
            1 - 0.01 * (w - e),
            a * u - 833.33252 * d - 100 * a + 83333.333,
            b * v - 1250 * e - b * d + 1250 * d,
            c * w - 1250000 - c * e + 2500 * e,
        ],
        [],
    )


@add(113, [2, 3, 5, 5, 1, 2, 7, 3, 6, 10], 24.3062091)
def _(a, b, c, d, e, u, v, w, y, z):
    f = a * a + b * b + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    f += 2 * (u - 1) ** 2 + 5 * v * v + 7 * (w - 11) ** 2 + 2 * (y - 10) ** 2 + (z - 7) ** 2 + 45
    return (
        f,
        [
            105 - 4 * a - 5 * b + 3 * v - 9 * w,
            -10 * a + 8 * b + 17 * v - 2 * w,
            8 * a - 2 * b - 5 * y + 2 * z + 12,
            -3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c * c + 7 * d + 120,
            -5 * a * a - 8 * b - (c - 6) ** 2 + 2 * d + 40,
            -((a - 8) ** 2) / 2 - 2 * (b - 4) ** 2 - 3 * e * e + u + 30,
            -a * a - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * u,
            3 * a - 6 * b - 12 * (y - 8) ** 2 + 7 * z,
        ],
        [],
    )
