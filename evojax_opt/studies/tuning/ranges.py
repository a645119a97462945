"""The values that each tuned option may take, and how new ones are drawn near a parent's."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

import evojax_opt.errors as errors
from evojax_opt.core.algorithm import Algorithm
from evojax_opt.core.catalog import name_of
from evojax_opt.core.component import Component, Operator, checked, option_at
from evojax_opt.core.options import Option
from evojax_opt.core.variables import Choice, Integer, Real
from evojax_opt.errors import InputError, brief, within

MAX_OPTIONS, MAX_CHOICES = 50, 1000
# Each value of an option that shapes the program is compiled anew, so a range offers only so many.
MOST_SIZES = 8
_DIGITS = 4


@dataclasses.dataclass(frozen=True)
class Numbers:
    """A range, seen as places from 0 to 1. With `steps`, a number is the nearest of those.

    A model of it is the deviation of a child's place.
    """

    low: float
    high: float
    log: bool
    steps: tuple[float, ...] | None = None

    first_model = 0.5

    def holds(self, value: Any) -> bool:
        return value is not None and self.low <= value <= self.high

    def place(self, value: float) -> float:
        scale = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def at(self, place: float) -> float:
        if self.steps is not None:
            return self.steps[min(int(place * len(self.steps)), len(self.steps) - 1)]
        ratio, width = self.high / (self.low or 1), self.high - self.low
        value = self.low * ratio**place if self.log else self.low + place * width
        # Short numbers are what gets printed, so they are what gets raced.
        unit = value if self.log else width
        rounded = round(value, _DIGITS - 1 - math.floor(math.log10(unit)))
        return min(max(rounded, self.low), self.high)

    def anywhere(self, random: np.random.Generator) -> float:
        return self.at(random.random())

    def near(self, random: np.random.Generator, value: float, deviation: float) -> float:
        place = self.place(value)
        if self.steps is not None:
            place = (self.steps.index(value) + 0.5) / len(self.steps)
        sides = -place / deviation, (1 - place) / deviation
        return self.at(float(stats.truncnorm.ppf(random.random(), *sides, place, deviation)))

    def narrowed(self, deviation: float, value: float, shrinkage: float, lean: float) -> float:
        return max(deviation * shrinkage, 10.0**-_DIGITS)


@dataclasses.dataclass(frozen=True)
class Choices:
    """Values without an order. A model of it is the chance of each."""

    values: Sequence[Any]

    @property
    def first_model(self) -> np.ndarray:
        return np.full(len(self.values), 1 / len(self.values))

    def holds(self, value: Any) -> bool:
        return value in self.values

    def anywhere(self, random: np.random.Generator) -> Any:
        return self.values[int(random.integers(len(self.values)))]

    def near(self, random: np.random.Generator, value: Any, chances: np.ndarray) -> Any:
        return self.values[random.choice(len(chances), p=chances)]

    def narrowed(self, chances: np.ndarray, value: Any, shrinkage: float, lean: float) -> Any:
        return (1 - lean) * chances + lean * (np.arange(len(chances)) == self.values.index(value))


Range = Numbers | Choices


def value_at(configured: Any, path: str) -> Any:
    for name in path.split("."):
        configured = configured.settings[name]
    return configured


def ranges_of(algorithm: Algorithm, options: Any) -> dict[str, Range]:
    if not isinstance(options, Mapping) or not options:
        raise InputError(
            f"options needs a range for each option to tune, such as {{'cr': (0, 1)}}; "
            f"got {brief(options)}"
        )
    if len(options) > MAX_OPTIONS:
        raise InputError(f"{len(options):,} options are over the limit of {MAX_OPTIONS}")
    ranges = {}
    for path, given in options.items():
        option = option_at(algorithm, str(path))
        with within(f"the range of {path}"):
            ranges[path] = _range(path, option, given, value_at(algorithm, path))
    return ranges


def _range(path: str, option: Option, given: Any, default: Any) -> Range:
    is_numeric = option.kind in (int, float)
    if is_numeric and isinstance(given, list | tuple) and len(given) == 2:
        given = Real(*given)
    elif not is_numeric and isinstance(given, list | tuple):
        given = Choice(given)
    if isinstance(given, Choice):
        return _choices(path, option, given.options, default)
    if not is_numeric:
        raise InputError(f"it is no number, so give a list of its values; got {brief(given)}")
    if not isinstance(given, Real | Integer):
        raise InputError(
            f"give its lowest and highest value, got {brief(given)}; for a few values, use "
            "Choice, or { choices = [...] } in a file"
        )
    return _numbers(path, option, given, default)


def _choices(path: str, option: Option, given: Any, default: Any) -> Choices:
    if not isinstance(given, list | tuple | range) or not 2 <= len(given) <= MAX_CHOICES:
        raise InputError(f"give a list of 2 to {MAX_CHOICES:,} values, got {brief(given)}")
    values = [checked(option, path, value) for value in given]
    if isinstance(default, Component | Operator):
        # The bare name of the algorithm's own part keeps the options that were fixed for it.
        values = [
            default
            if isinstance(word, str) and part and name_of(part) == name_of(default)
            else part
            for word, part in zip(given, values, strict=True)
        ]
    if repeated := [value for place, value in enumerate(values) if value in values[:place]]:
        raise InputError(f"{brief(repeated[0])} is listed twice")
    return Choices(values)


def _numbers(path: str, option: Option, given: Real | Integer, default: Any) -> Numbers:
    low, high = (
        option.check(path, errors.real_number(name, side))
        for name, side in (("its lowest value", given.low), ("its highest value", given.high))
    )
    if not low < high:
        raise InputError(f"its lowest value must be under its highest, got {low} and {high}")
    if errors.true_or_false("log", given.log) and low <= 0:
        raise InputError(f"a logarithmic range must start above 0, got {low}")
    whole = Numbers(low, high, given.log)
    is_integer = option.kind is int or isinstance(given, Integer)
    if not (is_integer or option.is_static):
        return whole
    count = MOST_SIZES if option.is_static else MAX_CHOICES
    steps = [whole.at(place) for place in np.linspace(0, 1, count).tolist()]
    if is_integer:
        first, last = math.ceil(low), math.floor(high)
        if first >= last:
            raise InputError(f"there are not two whole numbers from {low} to {high}")
        few = last - first < count
        inner = [min(max(round(step), first), last) for step in steps[1:-1]]
        steps = [*range(first, last + 1)] if few else [first, *inner, last]
    steps += [default] * whole.holds(default)
    return dataclasses.replace(whole, steps=tuple(sorted(set(steps))))
