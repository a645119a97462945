"""CEC2006 g16 to g24, with the symbols and numbering of Liang et al. (2006)."""

import functools
import math
import operator
from collections.abc import Iterable

import jax.numpy as jnp
from jax import Array

from evojax_suites.constrained.definition import Definition
from evojax_suites.trig import cos, sin


def _weighted_sum(weights: Iterable[float], values: Iterable[Array]) -> Array:
    """A dot product written out, so that it fuses with the rest of a formula."""
    terms = [weight * value for weight, value in zip(weights, values, strict=True) if weight]
    return functools.reduce(operator.add, terms)


# The permitted range of each quantity y.
_G16_RANGES = {
    1: (213.1, 405.23),
    2: (17.505, 1053.6667),
    3: (11.275, 35.03),
    4: (214.228, 665.585),
    5: (7.458, 584.463),
    6: (0.961, 265.916),
    7: (1.612, 7.046),
    8: (0.146, 0.222),
    9: (107.99, 273.366),
    10: (922.693, 1286.105),
    11: (926.832, 1444.046),
    12: (18.766, 537.141),
    13: (1072.163, 3247.039),
    14: (8961.448, 26844.086),
    15: (0.063, 0.386),
    16: (71084.33, 140000),
    17: (2802713, 12146108),
}


def _g16_quantities(x: Array) -> tuple[dict[int, Array], Array]:
    """The report's y1 to y17, and its c12."""
    x1, x2, x3, x4, x5 = x
    y = {1: x2 + x3 + 41.6, 2: 12.5 / (0.024 * x4 - 4.62) + 12}
    c2 = x1 * (0.0003535 * x1 + 0.5311 + 0.08705 * y[2])
    y[3] = c2 / (0.052 * x1 + 78 + 0.002377 * y[2] * x1)
    y[4] = 19 * y[3]
    c4 = 0.04782 * (x1 - y[3]) + 0.1956 * (x1 - y[3]) ** 2 / x2 + 0.6376 * y[4] + 1.594 * y[3]
    c6 = x1 - y[3] - y[4]
    y[5] = c6 * (0.95 - c4 / (100 * x2))
    y[6] = c6 - y[5]
    c8 = 0.995 * (y[5] + y[4])
    y[7] = c8 / y[1]
    y[8] = c8 / 3798
    y[9] = 96.82 / (y[7] - 0.0663 * y[7] / y[8] - 0.3153) + 0.321 * y[1]
    y[10] = 1.29 * y[5] + 1.258 * y[4] + 2.29 * y[3] + 1.71 * y[6]
    y[11] = 1.71 * x1 - 0.452 * y[4] + 0.58 * y[3]
    c12 = 0.995 * y[10] + 1998
    y[12] = 12.3 / 752.3 * x1 + 1.75 * 0.995 * y[2] * x1 / c12
    y[13] = c12 - 1.75 * y[2]
    y[14] = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y[9] + x5)
    y[15] = y[13] / (0.995 * y[10] + 60.8 * x2 + 48 * x4 - 0.1121 * y[14] - 5095)
    y[16] = 148000 - 331000 * y[15] + 40 * y[13] - 61 * y[15] * y[13]
    y[17] = 14130000 - 1328 * y[10] - 531 * y[11] + (2324 * y[10] - 28740000 * y[2]) / c12
    return y, c12


def _g16_objective(x: Array) -> Array:
    y, c12 = _g16_quantities(x)
    c15 = y[13] / y[15] - y[13] / 0.52
    c16 = 1.104 - 0.72 * y[15]
    weights = {5: 0.004324, 12: 0.0321, 13: 2.358e-5, 14: 1.17e-4, 16: 1.502e-6, 17: -5.843e-7}
    linear = _weighted_sum(weights.values(), [y[i] for i in weights])
    return 0.1365 + linear + 1e-4 * c15 / c16 + 37.48 * y[2] / c12


def _g16_inequalities(x: Array) -> Array:
    _, x2, x3, _, x5 = x
    y, c12 = _g16_quantities(x)
    g = [
        0.28 / 0.72 * y[5] - y[4],
        x3 - 1.5 * x2,
        3496 * y[2] / c12 - 21,
        110.6 + y[1] - 62212 / (y[9] + x5),
    ]
    for i, (low, high) in _G16_RANGES.items():
        g += [low - y[i], y[i] - high]
    return jnp.stack(g)


G16 = Definition(
    _g16_objective,
    _g16_inequalities,
    lower=(704.4148, 68.6, 0, 193, 25),
    upper=(906.3855, 288.88, 134.75, 287.0966, 84.1988),
    optimum=-1.9051552586,
)


def _g17_flows(x: Array) -> tuple[Array, Array, Array, Array]:
    """What the network's equations require x1, x2, x5 and 0 to equal."""
    _, _, x3, x4, _, x6 = x
    coupling = x3 * x4 / 131.078
    real, reactive = (0.90798 / 131.078 * part(1.47588) for part in (math.cos, math.sin))
    return (
        300 - coupling * cos(1.48477 - x6) + real * x3**2,
        -coupling * cos(1.48477 + x6) + real * x4**2,
        -coupling * sin(1.48477 + x6) + reactive * x4**2,
        200 - coupling * sin(1.48477 - x6) + reactive * x3**2,
    )


def g17_cost(x: Array, first: Array, second: Array) -> Array:
    """The cost of two amounts, at the rates of the bands that x1 and x2 lie in."""
    first_rate = jnp.where(x[0] < 300, 30, 31)
    second_rate = jnp.where(x[1] < 100, 28, jnp.where(x[1] < 200, 29, 30))
    return first_rate * first + second_rate * second


def _g17_objective(x: Array) -> Array:
    # The report prices x1 and x2. The organisers' code, and so their optimum, prices the flows.
    first, second, _, _ = _g17_flows(x)
    return g17_cost(x, first, second)


def _g17_equalities(x: Array) -> Array:
    first, second, third, balance = _g17_flows(x)
    return jnp.stack([first - x[0], second - x[1], third - x[4], balance])


G17 = Definition(
    _g17_objective,
    equalities=_g17_equalities,
    lower=(0, 0, 340, 340, -1000, 0),
    upper=(400, 1000, 420, 420, 1000, 0.5236),
    optimum=8853.5396748064,
)


def _g18_objective(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    return -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7)


def _g18_inequalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    return jnp.stack(
        [
            x3**2 + x4**2 - 1,
            x9**2 - 1,
            x5**2 + x6**2 - 1,
            x1**2 + (x2 - x9) ** 2 - 1,
            (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
            (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
            (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
            (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
            x7**2 + (x8 - x9) ** 2 - 1,
            x2 * x3 - x1 * x4,
            -x3 * x9,
            x5 * x9,
            x6 * x7 - x5 * x8,
        ]
    )


G18 = Definition(
    _g18_objective,
    _g18_inequalities,
    lower=(-10,) * 8 + (0,),
    upper=(10,) * 8 + (20,),
    optimum=-0.8660254038,
)

# A row for each constraint: the transpose of the report's a. Its c is symmetric.
_G19_A = (
    (-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1),
    (2, -2, 0, -2, -9, 0, -1, -2, 2, 1),
    (0, 0, 2, 0, -2, -4, -1, -3, 3, 1),
    (1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1),
    (0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1),
)
_G19_B = (-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1)
_G19_C = (
    (30, -20, -10, 32, -10),
    (-20, 39, -6, -31, 32),
    (-10, -6, 10, -6, -10),
    (32, -31, -6, 39, -20),
    (-10, 32, -10, -20, 30),
)
_G19_D = (4, 8, 10, 6, 2)
_G19_E = (-15, -27, -36, -18, -12)


def _g19_objective(x: Array) -> Array:
    head, tail = list(x[:10]), list(x[10:])
    rows = zip(_G19_C, _G19_D, tail, strict=True)
    nonlinear = sum(own * _weighted_sum(c, tail) + 2 * d * own**3 for c, d, own in rows)
    return nonlinear - _weighted_sum(_G19_B, head)


def _g19_inequalities(x: Array) -> Array:
    head, tail = list(x[:10]), list(x[10:])
    return jnp.stack(
        [
            _weighted_sum(a, head) - 2 * _weighted_sum(c, tail) - 3 * d * own**2 - e
            for a, c, d, e, own in zip(_G19_A, _G19_C, _G19_D, _G19_E, tail, strict=True)
        ]
    )


G19 = Definition(
    _g19_objective, _g19_inequalities, lower=(0,) * 15, upper=(10,) * 15, optimum=32.6555929502
)

# The same a and b apply to x1..x12 and to x13..x24.
_G20_A = (0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09)
_G20_B = (44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097)
_G20_C = (123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64)
_G20_D = (31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1)
_G20_E = (0.1, 0.3, 0.4, 0.3, 0.6, 0.3)
_G20_K = 0.7302 * 530 * 14.7 / 40


def _g20_objective(x: Array) -> Array:
    return jnp.sum(jnp.array(_G20_A, x.dtype) * (x[:12] + x[12:]))


def _g20_inequalities(x: Array) -> Array:
    pairs = x[:12] + x[12:]
    return jnp.concatenate([pairs[:3], pairs[6:9]]) / (jnp.sum(x) + jnp.array(_G20_E, x.dtype))


def _g20_equalities(x: Array) -> Array:
    b, c, d = (jnp.array(constants, x.dtype) for constants in (_G20_B, _G20_C, _G20_D))
    first, second = x[:12] / b, x[12:] / b
    equilibria = second / jnp.sum(second) - c * first / (40 * jnp.sum(first))
    volume = jnp.sum(x[:12] / d) + _G20_K * jnp.sum(second)
    return jnp.concatenate([equilibria, jnp.stack([jnp.sum(x) - 1, volume - 1.671])])


G20 = Definition(
    _g20_objective,
    _g20_inequalities,
    _g20_equalities,
    lower=(0,) * 24,
    upper=(10,) * 24,
    optimum=0.2049794002,
)


def _first_variable(x: Array) -> Array:
    return x[0]


def _scaled_cost(size: Array) -> Array:
    """size^0.6. Its infinite slope at 0 would turn a whole row of a Jacobian to NaN, so is 0."""
    return jnp.where(size == 0, 0, jnp.where(size == 0, 1, size) ** 0.6)


def _g21_inequalities(x: Array) -> Array:
    return 35 * (_scaled_cost(x[1]) + _scaled_cost(x[2])) - x[0]


def _g21_equalities(x: Array) -> Array:
    _, x2, x3, x4, x5, x6, x7 = x
    return jnp.stack(
        [
            -300 * x3 + 7500 * x5 - 7500 * x6 - 25 * x4 * x5 + 25 * x4 * x6 + x3 * x4,
            100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
            jnp.log(900 - x4) - x5,
            jnp.log(x4 + 300) - x6,
            jnp.log(700 - 2 * x4) - x7,
        ]
    )


G21 = Definition(
    _first_variable,
    _g21_inequalities,
    _g21_equalities,
    lower=(0, 0, 0, 100, 6.3, 5.9, 4.5),
    upper=(1000, 40, 40, 300, 6.7, 6.4, 6.25),
    optimum=193.72451007,
)


def _g22_inequalities(x: Array) -> Array:
    return _scaled_cost(x[1]) + _scaled_cost(x[2]) + _scaled_cost(x[3]) - x[0]


def _g22_equalities(x: Array) -> Array:
    _, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17 = x[:17]
    x18, x19, x20, x21, x22 = x[17:]
    return jnp.stack(
        [
            x5 - 1e5 * x8 + 1e7,
            x6 + 1e5 * x8 - 1e5 * x9,
            x7 + 1e5 * x9 - 5e7,
            x5 + 1e5 * x10 - 3.3e7,
            x6 + 1e5 * x11 - 4.4e7,
            x7 + 1e5 * x12 - 6.6e7,
            x5 - 120 * x2 * x13,
            x6 - 80 * x3 * x14,
            x7 - 40 * x4 * x15,
            x8 - x11 + x16,
            x9 - x12 + x17,
            jnp.log(x10 - 100) - x18,
            jnp.log(300 - x8) - x19,
            jnp.log(x16) - x20,
            jnp.log(400 - x9) - x21,
            jnp.log(x17) - x22,
            -x8 - x10 + x13 * (x18 - x19) + 400,
            x8 - x9 - x11 + x14 * (x20 - x21) + 400,
            x9 - x12 + x15 * (x22 - 4.60517) + 100,
        ]
    )


G22 = Definition(
    _first_variable,
    _g22_inequalities,
    _g22_equalities,
    lower=(0,) * 7 + (100, 100, 100.01, 100, 100, 0, 0, 0, 0.01, 0.01) + (-4.7,) * 5,
    upper=(
        *(20000, 1e6, 1e6, 1e6, 4e7, 4e7, 4e7, 299.99, 399.99, 300, 400, 600),
        *(500, 500, 500, 300, 400, 6.25, 6.25, 6.25, 6.25, 6.25),
    ),
    optimum=236.430975504,
)


def _g23_objective(x: Array) -> Array:
    x1, x2, _, _, x5, x6, x7, x8, _ = x
    return -9 * x5 - 15 * x8 + 6 * x1 + 16 * x2 + 10 * (x6 + x7)


def _g23_inequalities(x: Array) -> Array:
    _, _, x3, x4, x5, x6, x7, x8, x9 = x
    return jnp.stack([x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8])


def _g23_equalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
    return jnp.stack(
        [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]
    )


G23 = Definition(
    _g23_objective,
    _g23_inequalities,
    _g23_equalities,
    lower=(0,) * 8 + (0.01,),
    upper=(300, 300, 100, 200, 100, 300, 100, 200, 0.03),
    optimum=-400.0551,
)


def _g24_objective(x: Array) -> Array:
    return -x[0] - x[1]


def _g24_inequalities(x: Array) -> Array:
    x1, x2 = x
    # The report's two quartics, factored.
    return jnp.stack([x2 - 2 - 2 * (x1 * (x1 - 2)) ** 2, x2 - 4 * ((x1 - 1) * (x1 - 3)) ** 2])


G24 = Definition(
    _g24_objective, _g24_inequalities, lower=(0, 0), upper=(3, 4), optimum=-5.5080132716
)
