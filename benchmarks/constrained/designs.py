"""The classic problems of engineering design, in their published units, with their best values.

Each function gives the objective, the rows that should be at least zero, and those that should be
zero. The starts are the usual ones where a source gives one, and else a round guess.
"""

from collections.abc import Callable
from math import log, pi, sqrt

from benchmarks.constrained.hock_schittkowski import Problem

DESIGNS: dict[str, Problem] = {}
INTEGERS: dict[str, tuple[int, ...]] = {}  # The positions of a mixed design's whole numbers.


def add(x0: list[float], least: float, low, high, integers: tuple[int, ...] = ()) -> Callable:
    def register(parts: Callable) -> Callable:
        DESIGNS[parts.__name__] = Problem(parts, x0, least, low, high)
        INTEGERS[parts.__name__] = integers
        return parts

    return register


@add([1, 1, 50, 100], 5885.33277, [0.0625, 0.0625, 10, 10], [99, 99, 200, 200])
def pressure_vessel(shell, head, radius, length):
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [shell - 0.0193 * radius, head - 0.00954 * radius, volume - 1296000], []


@add([16, 16, 50, 100], 6059.71434, [1, 1, 10, 10], [99, 99, 200, 200], (0, 1))
def plate_vessel(shell, head, radius, length):
    return pressure_vessel(shell / 16, head / 16, radius, length)


@add([0.1, 0.5, 10], 0.0126652328, [0.05, 0.25, 2], [2, 1.3, 15])
def spring(wire, coil, turns):
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire) or 1e-300)
    rows = [
        coil**3 * turns / (71785 * wire**4) - 1,
        1 - shear - 1 / (5108 * wire**2),
        140.45 * wire / (coil**2 * turns) - 1,
        1 - (wire + coil) / 1.5,
    ]
    return (turns + 2) * coil * wire**2, rows, []


@add([0.1, 0.5, 10], 0.012666021, [0.05, 0.25, 2], [2, 1.3, 15], (2,))
def whole_turns(wire, coil, turns):
    return spring(wire, coil, turns)


@add([0.4, 6, 9, 0.5], 1.72485231, 0.1, [2, 10, 10, 2])
def welded_beam(weld, length, height, width):
    load, span, modulus, shear_modulus = 6000, 14, 30e6, 12e6
    arm = sqrt(length**2 + (weld + height) ** 2) / 2
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twist = load / (sqrt(2) * weld * length), load * (span + length / 2) * arm / inertia
    buckling = 4.013 * modulus * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * sqrt(modulus / (4 * shear_modulus))
    bar = 0.04811 * height * width * (span + length)
    rows = [
        13600 - sqrt(direct**2 + direct * twist * length / arm + twist**2),
        30000 - 6 * load * span / (width * height**2),
        width - weld,
        5 - 0.10471 * weld**2 - bar,
        weld - 0.125,
        0.25 - 4 * load * span**3 / (modulus * height**3 * width),
        buckling - load,
    ]
    return 1.10471 * weld**2 * length + bar, rows, []


REDUCER = [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]


@add([3.1, 0.75, 22, 7.8, 7.8, 3.4, 5.25], 2994.47107, *REDUCER)
def speed_reducer(face, module, teeth, first, second, thin, thick):
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += 7.4777 * (thin**3 + thick**3) - 1.508 * face * (thin**2 + thick**2)
    weight += 0.7854 * (first * thin**2 + second * thick**2)
    pitch = module * teeth
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * first**3 / (pitch * thin**4),
        1.93 * second**3 / (pitch * thick**4),
        sqrt((745 * first / pitch) ** 2 + 16.9e6) / (110 * thin**3),
        sqrt((745 * second / pitch) ** 2 + 157.5e6) / (85 * thick**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * thin + 1.9) / first,
        (1.1 * thick + 1.9) / second,
    ]
    return weight, [1 - each for each in ratios], []


@add([3.1, 0.75, 22, 7.8, 7.8, 3.4, 5.25], 2994.47107, *REDUCER, (2,))
def whole_teeth(*sizes):
    return speed_reducer(*sizes)


@add([0.9, 0.9], 263.895843, 0.001, 1)
def three_bar_truss(outer, middle):
    stiffness = sqrt(2) * outer**2 + 2 * outer * middle
    stresses = [(sqrt(2) * outer + middle) / stiffness, middle / stiffness]
    stresses.append(1 / (outer + sqrt(2) * middle))
    return 100 * (2 * sqrt(2) * outer + middle), [2 - 2 * each for each in stresses], []


@add([5] * 5, 1.33995636, 0.01, 100)
def cantilever(*sides):
    deflection = sum(c / side**3 for c, side in zip([61, 37, 19, 7, 1], sides, strict=True))
    return 0.0624 * sum(sides), [1 - deflection], []


@add([7, 0.4], 26.5313279, [2, 0.2], [14, 0.8])
def tubular_column(diameter, wall):
    buckling = 8 * 2500 * 250**2 / (pi**3 * 0.85e6 * diameter * wall * (diameter**2 + wall**2))
    rows = [1 - 2500 / (pi * diameter * wall * 500), 1 - buckling]
    return 9.82 * diameter * wall + 2 * diameter, rows, []


@add([78, 33, 27, 27, 27], -30665.5387, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45])
def himmelblau(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return cost, [u, 92 - u, v - 90, 110 - v, w - 20, 25 - w], []


@add(
    [5000, 5000, 5000, 200, 350, 150, 225, 425],
    7049.24802,
    [100, 1000, 1000] + [10] * 5,
    [10000] * 3 + [1000] * 5,
)
def heat_exchanger(a, b, c, d, e, f, g, h):
    rows = [1 - 0.0025 * (d + f), 1 - 0.0025 * (e + g - d), 1 - 0.01 * (h - e)]
    rows += [a * f - 833.33252 * d - 100 * a + 83333.333, b * g - 1250 * e - b * d + 1250 * d]
    return a + b + c, [*rows, c * h - 1250000 - c * e + 2500 * e], []


@add([1, 1, 1, 0, 0, 0, 0], 4.5795824, 0, [1.2, 1.8, 2.5, 1, 1, 1, 1], (3, 4, 5, 6))
def process_synthesis(a, b, c, p, q, r, s):
    """Yuan and others (1988)."""
    cost = (p - 1) ** 2 + (q - 2) ** 2 + (r - 1) ** 2 - log(s + 1)
    rows = [5 - p - q - r - a - b - c, 5.5 - r * r - a * a - b * b - c * c, 1.2 - p - a]
    rows += [1.8 - q - b, 2.5 - r - c, 1.2 - s - a, 1.64 - q * q - b * b]
    rows += [4.25 - r * r - c * c, 4.64 - q * q - c * c]
    return cost + (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2, rows, []


@add([1, 1, 1, 1, 1], 7.66718007, 0, [1.6, 2.3, 1, 1, 1], (2, 3, 4))
def process_selection(a, b, p, q, r):
    """Kocis and Grossmann (1988)."""
    rows = [1.6 - a - p, 3 - 1.333 * b - q, p + q - r]
    return 2 * a + 3 * b + 1.5 * p + 2 * q - r / 2, rows, [a * a + p - 1.25, b**1.5 + 1.5 * q - 3]
