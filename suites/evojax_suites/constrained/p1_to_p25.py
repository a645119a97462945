"""The 25 problems of Gutiérrez García (2001), repaired, each on its box.

Optima hold for exact equalities, so some lie above those of the same problems in CEC2006.
"""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from evojax_suites.constrained import g01_to_g15 as early
from evojax_suites.constrained import g16_to_g24 as late
from evojax_suites.constrained.definition import Definition
from evojax_suites.trig import cos, cospi, sin, sinpi


def _p1_objective(x: Array) -> Array:
    return 0.5 * x[0]


def _p1_inequalities(x: Array) -> Array:
    return 1 - x[0]


P1 = Definition(_p1_objective, _p1_inequalities, lower=(-10,), upper=(10,), optimum=0.5)


def _p2_objective(x: Array) -> Array:
    return jnp.sqrt(x[0])


def _p2_inequalities(x: Array) -> Array:
    return 1 - x[0] / 4


P2 = Definition(_p2_objective, _p2_inequalities, lower=(0,), upper=(10,), optimum=2)


def _p3_objective(x: Array) -> Array:
    x1, _, x3 = x
    return x1**3 - 6 * x1**2 + 11 * x1 + x3


def _p3_inequalities(x: Array) -> Array:
    x1, x2, x3 = x
    return jnp.stack([x1**2 + x2**2 - x3**2, 4 - x1**2 - x2**2 - x3**2])


P3 = Definition(
    _p3_objective, _p3_inequalities, lower=(0,) * 3, upper=(5,) * 3, optimum=math.sqrt(2)
)


def _p4_objective(x: Array) -> Array:
    x1, x2, x3 = x
    return (x1 - x2) ** 2 + (x2 - x3) ** 4 + 1


def _p4_equalities(x: Array) -> Array:
    x1, x2, x3 = x
    return x1 + x1 * x2**2 + x3**4 - 3


P4 = Definition(
    _p4_objective, equalities=_p4_equalities, lower=(-10,) * 3, upper=(10,) * 3, optimum=1
)


def _p5_objective(x: Array) -> Array:
    x1, x2 = x
    return x1**2 + 4 * x2**2


def _p5_inequalities(x: Array) -> Array:
    x1, x2 = x
    return (13 - 3 * x1 - 4 * x2) / 5


P5 = Definition(_p5_objective, _p5_inequalities, lower=(-10, -10), upper=(10, 10), optimum=13)


def _p6_objective(x: Array) -> Array:
    x1, x2, x3 = x
    return 9 - 8 * x1 - 6 * x2 - 4 * x3 + 2 * x1**2 + 2 * x2**2 + x3**2 + 2 * x1 * (x2 + x3)


def _p6_inequalities(x: Array) -> Array:
    x1, x2, x3 = x
    return x1 + x2 + 2 * x3 - 3


P6 = Definition(_p6_objective, _p6_inequalities, lower=(0,) * 3, upper=(3,) * 3, optimum=1 / 9)


def _p7_objective(x: Array) -> Array:
    x1, x2 = x
    return (x1 - 2) ** 2 + (x2 - 1) ** 2


def _p7_inequalities(x: Array) -> Array:
    x1, x2 = x
    return x1**2 / 4 + x2**2 - 1


def _p7_equalities(x: Array) -> Array:
    x1, x2 = x
    return x1 - 2 * x2 + 1


P7 = Definition(
    _p7_objective,
    _p7_inequalities,
    _p7_equalities,
    lower=(-10, -10),
    upper=(10, 10),
    optimum=9 - 23 * math.sqrt(7) / 8,
)

P8 = replace(early.G15, optimum=961.7151721300521)


def _p9_objective(x: Array) -> Array:
    x1, x2, x3, x4 = x
    valleys = 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2 + 90 * (x4 - x3**2) ** 2 + (1 - x3) ** 2
    return valleys + 10.1 * ((x2 - 1) ** 2 + (x4 - 1) ** 2) + 19.8 * (x2 - 1) * (x4 - 1) + 1


P9 = Definition(_p9_objective, lower=(-10,) * 4, upper=(10,) * 4, optimum=1)


def _p10_inequalities(x: Array) -> Array:
    return jnp.stack([side for below, above in early.g04_ranges(x) for side in (below, above)])


P10 = replace(early.G04, inequalities=_p10_inequalities, optimum=-30665.53867178332)
P11 = early.G01
P12 = replace(early.G10, optimum=7049.248020528666)
P13 = replace(early.G09, optimum=680.630057374402)
P14 = replace(early.G13, optimum=0.05394984777027203)
P15 = replace(early.G07, optimum=24.306209068179797)


def _p16_inequalities(x: Array) -> Array:
    x1, x2 = x
    return jnp.stack(
        [10.2 - (3 * x1**2 + 2 * sin(x1) * cos(x2)), 17.3 - (2 * x2**2 + cos(x1) * sin(2 * x2))]
    )


# The objectives of p16, p23 and p24 are inferred to be 1 plus the constraints' slacks.
def _p16_objective(x: Array) -> Array:
    return 1 - jnp.sum(_p16_inequalities(x))


P16 = Definition(_p16_objective, _p16_inequalities, lower=(-10, -10), upper=(10, 10), optimum=1)


def _p17_objective(x: Array) -> Array:
    x1, x2 = x
    return -(x1 + jnp.abs(sin(32 * x1)) - jnp.abs(cos(11 * x2)))


P17 = Definition(_p17_objective, lower=(0, 0), upper=(math.pi, math.pi), optimum=-4.092993589375527)

P18 = replace(early.G05, optimum=5126.498109595272)
P19 = replace(early.G08, lower=(1e-5, 0), optimum=-0.09582504141803581)


def _p20_objective(x: Array) -> Array:
    return jnp.sum(jnp.log(x - 2) ** 2 + jnp.log(10 - x) ** 2) - jnp.prod(x) ** 0.2


P20 = Definition(
    _p20_objective, lower=(2.001,) * 10, upper=(9.999,) * 10, optimum=-45.77846970744628
)


def _p21_objective(x: Array) -> Array:
    return late.g17_cost(x, x[0], x[1])


P21 = replace(late.G17, objective=_p21_objective, optimum=8853.539891331111)


def _p22_objective(x: Array) -> Array:
    x1, x2 = x
    return -(jnp.exp(-x1) + x1 + (x2 + 1) ** 2)


def _p22_inequalities(x: Array) -> Array:
    x1, x2 = x
    return x1**2 + x2 - 3


P22 = Definition(_p22_objective, _p22_inequalities, lower=(0, 0), upper=(3, 4), optimum=-17)


def _p23_inequalities(x: Array) -> Array:
    x1, x2, x3, x4 = x
    return jnp.stack(
        [
            # The thesis writes this sine of a sum as two products.
            -sin(x1 * x2 + x3 * x4) - 0.807418876,
            -(sinpi(x1) + sinpi(x2) + sinpi(x3) + sinpi(x4)),
            5 - (4 * x1**2 - x2 + x4),
            1 - (2 * x1 * sinpi(x3) + x3 * cospi(x1)),
        ]
    )


def _p23_objective(x: Array) -> Array:
    return 1 - jnp.sum(_p23_inequalities(x))


P23 = Definition(_p23_objective, _p23_inequalities, lower=(-10,) * 4, upper=(10,) * 4, optimum=1)


def _p24_inequalities(x: Array) -> Array:
    x1, x2 = x
    waves = jnp.exp(x1) * cos(x2) + jnp.exp(x2) * cos(x1)
    return jnp.stack([2.18712491 - waves, -2.063816542 - (jnp.log(x2) + x2**2)])


def _p24_objective(x: Array) -> Array:
    return 1 - jnp.sum(_p24_inequalities(x))


P24 = Definition(_p24_objective, _p24_inequalities, lower=(-10, 0.001), upper=(10, 10), optimum=1)


def _p25_objective(x: Array) -> Array:
    r = x[0] ** 2 + x[1] ** 2
    # |sin(10 r) cos(10 r)| is |sin(20 r)| / 2.
    return (r * jnp.abs(sin(20 * r)) + r + 3) / 2


def _p25_inequalities(x: Array) -> Array:
    x1, x2 = x
    return jnp.stack([-x1 - x2**2 - 1, -(x1**2) - x2 - 1])


P25 = Definition(_p25_objective, _p25_inequalities, lower=(-2, -2), upper=(2, 2), optimum=1.5)
