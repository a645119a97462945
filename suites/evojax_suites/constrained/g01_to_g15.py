"""CEC2006 g01 to g15, with the variables and constraints numbered as in Liang et al. (2006)."""

import math

import jax.numpy as jnp
from jax import Array

from evojax_suites.constrained.definition import Definition
from evojax_suites.trig import sin, sinpi, sinpi_squared


def _g01_objective(x: Array) -> Array:
    return 5 * jnp.sum(x[:4] - x[:4] ** 2) - jnp.sum(x[4:])


def _g01_inequalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
    return jnp.stack(
        [
            2 * x1 + 2 * x2 + x10 + x11 - 10,
            2 * x1 + 2 * x3 + x10 + x12 - 10,
            2 * x2 + 2 * x3 + x11 + x12 - 10,
            -8 * x1 + x10,
            -8 * x2 + x11,
            -8 * x3 + x12,
            -2 * x4 - x5 + x10,
            -2 * x6 - x7 + x11,
            -2 * x8 - x9 + x12,
        ]
    )


G01 = Definition(
    _g01_objective,
    _g01_inequalities,
    lower=(0,) * 13,
    upper=(1,) * 9 + (100, 100, 100, 1),
    optimum=-15,
)


def _g02_objective(x: Array) -> Array:
    cos_squared = sinpi_squared(x * (1 / math.pi) + 0.5)
    positions = jnp.arange(1, x.size + 1, dtype=x.dtype)
    bumps = jnp.sum(cos_squared**2) - 2 * jnp.prod(cos_squared)
    return -jnp.abs(bumps) / jnp.sqrt(jnp.sum(positions * x**2))


def _g02_inequalities(x: Array) -> Array:
    return jnp.stack([0.75 - jnp.prod(x), jnp.sum(x) - 7.5 * x.size])


G02 = Definition(
    _g02_objective, _g02_inequalities, lower=(0,) * 20, upper=(10,) * 20, optimum=-0.8036191042
)


def _g03_objective(x: Array) -> Array:
    return -(x.size ** (x.size / 2)) * jnp.prod(x)


def _g03_equalities(x: Array) -> Array:
    return jnp.sum(x**2) - 1


G03 = Definition(
    _g03_objective, equalities=_g03_equalities, lower=(0,) * 10, upper=(1,) * 10, optimum=-1.0005001
)


def _g04_objective(x: Array) -> Array:
    x1, _, x3, _, x5 = x
    return 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141


def g04_ranges(x: Array) -> list[tuple[Array, Array]]:
    """How far each of three quantities is below its range, and how far above it."""
    x1, x2, x3, x4, x5 = x
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return [(-u, u - 92), (90 - v, v - 110), (20 - w, w - 25)]


def _g04_inequalities(x: Array) -> Array:
    return jnp.stack([side for below, above in g04_ranges(x) for side in (above, below)])


G04 = Definition(
    _g04_objective,
    _g04_inequalities,
    lower=(78, 33, 27, 27, 27),
    upper=(102, 45, 45, 45, 45),
    optimum=-30665.5386717834,
)


def _g05_objective(x: Array) -> Array:
    x1, x2, _, _ = x
    return 3 * x1 + 1e-6 * x1**3 + 2 * x2 + (2e-6 / 3) * x2**3


def _g05_inequalities(x: Array) -> Array:
    _, _, x3, x4 = x
    return jnp.stack([x3 - x4 - 0.55, x4 - x3 - 0.55])


def _g05_equalities(x: Array) -> Array:
    x1, x2, x3, x4 = x
    return jnp.stack(
        [
            1000 * (sin(-x3 - 0.25) + sin(-x4 - 0.25)) + 894.8 - x1,
            1000 * (sin(x3 - 0.25) + sin(x3 - x4 - 0.25)) + 894.8 - x2,
            1000 * (sin(x4 - 0.25) + sin(x4 - x3 - 0.25)) + 1294.8,
        ]
    )


G05 = Definition(
    _g05_objective,
    _g05_inequalities,
    _g05_equalities,
    lower=(0, 0, -0.55, -0.55),
    upper=(1200, 1200, 0.55, 0.55),
    optimum=5126.4967140071,
)


def _g06_objective(x: Array) -> Array:
    x1, x2 = x
    return (x1 - 10) ** 3 + (x2 - 20) ** 3


def _g06_inequalities(x: Array) -> Array:
    x1, x2 = x
    return jnp.stack([100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81])


G06 = Definition(
    _g06_objective, _g06_inequalities, lower=(13, 0), upper=(100, 100), optimum=-6961.8138755802
)


def _g07_objective(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    coupled = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2
    middle = (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2
    last = 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2
    return coupled + middle + last + 45


def _g07_inequalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    return jnp.stack(
        [
            4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
            10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
            -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
            3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
            5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
            x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
            0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
            -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
        ]
    )


G07 = Definition(
    _g07_objective, _g07_inequalities, lower=(-10,) * 10, upper=(10,) * 10, optimum=24.3062090681
)


def _g08_objective(x: Array) -> Array:
    x1, x2 = x
    # The box includes x1 = 0, where sin(2 pi x1) / x1 takes its limit.
    ratio = jnp.where(x1 == 0, 2 * math.pi, sinpi(2 * x1) / jnp.where(x1 == 0, 1, x1))
    return -(ratio**3) * sinpi(2 * x2) / (x1 + x2)


def _g08_inequalities(x: Array) -> Array:
    x1, x2 = x
    return jnp.stack([x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2])


G08 = Definition(
    _g08_objective, _g08_inequalities, lower=(0, 0), upper=(10, 10), optimum=-0.0958250415
)


def _g09_objective(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7 = x
    separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7


def _g09_inequalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7 = x
    return jnp.stack(
        [
            2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
            7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
            23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
            4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
        ]
    )


G09 = Definition(
    _g09_objective, _g09_inequalities, lower=(-10,) * 7, upper=(10,) * 7, optimum=680.6300573745
)


def _g10_objective(x: Array) -> Array:
    return x[0] + x[1] + x[2]


def _g10_inequalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    return jnp.stack(
        [
            0.0025 * (x4 + x6) - 1,
            0.0025 * (x5 + x7 - x4) - 1,
            0.01 * (x8 - x5) - 1,
            -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
            -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
            -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
        ]
    )


G10 = Definition(
    _g10_objective,
    _g10_inequalities,
    lower=(100, 1000, 1000) + (10,) * 5,
    upper=(10000,) * 3 + (1000,) * 5,
    optimum=7049.2480205286,
)


def _g11_objective(x: Array) -> Array:
    x1, x2 = x
    return x1**2 + (x2 - 1) ** 2


def _g11_equalities(x: Array) -> Array:
    x1, x2 = x
    return x2 - x1**2


G11 = Definition(
    _g11_objective, equalities=_g11_equalities, lower=(-1, -1), upper=(1, 1), optimum=0.7499
)


def _g12_objective(x: Array) -> Array:
    return jnp.sum((x - 5) ** 2) / 100 - 1


def _g12_inequalities(x: Array) -> Array:
    # The 729 centres form a grid, so the nearest is found one coordinate at a time.
    nearest_centre = jnp.clip(jnp.round(x), 1, 9)
    return jnp.sum((x - nearest_centre) ** 2) - 0.0625


G12 = Definition(_g12_objective, _g12_inequalities, lower=(0,) * 3, upper=(10,) * 3, optimum=-1)


def _g13_objective(x: Array) -> Array:
    return jnp.exp(jnp.prod(x))


def _g13_equalities(x: Array) -> Array:
    x1, x2, x3, x4, x5 = x
    return jnp.stack([jnp.sum(x**2) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1])


G13 = Definition(
    _g13_objective,
    equalities=_g13_equalities,
    lower=(-2.3, -2.3, -3.2, -3.2, -3.2),
    upper=(2.3, 2.3, 3.2, 3.2, 3.2),
    optimum=0.053941514,
)

_G14_C = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179)


def _g14_objective(x: Array) -> Array:
    # x ln(x) tends to 0 with x. A share is NaN if every x is 0, and 0 if it underflows.
    shares = x / jnp.sum(x)
    logarithms = jnp.log(jnp.where((x == 0) | (shares == 0), 1, shares))
    return jnp.sum(x * (jnp.array(_G14_C, x.dtype) + logarithms))


def _g14_equalities(x: Array) -> Array:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    return jnp.stack(
        [
            x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2,
            x4 + 2 * x5 + x6 + x7 - 1,
            x3 + x7 + x8 + 2 * x9 + x10 - 1,
        ]
    )


G14 = Definition(
    _g14_objective,
    equalities=_g14_equalities,
    lower=(0,) * 10,
    upper=(10,) * 10,
    optimum=-47.7648884595,
)


def _g15_objective(x: Array) -> Array:
    x1, x2, x3 = x
    return 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3


def _g15_equalities(x: Array) -> Array:
    x1, x2, x3 = x
    return jnp.stack([x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56])


G15 = Definition(
    _g15_objective,
    equalities=_g15_equalities,
    lower=(0,) * 3,
    upper=(10,) * 3,
    optimum=961.7150222899,
)
