"""Operators: plain functions of a key and arrays, with one member a row."""

from evojax_opt.operators import (
    bounds,
    crossover,
    differential,
    encodings,
    mutation,
    replacement,
    selection,
    taguchi,
)

__all__ = [
    "bounds",
    "crossover",
    "differential",
    "encodings",
    "mutation",
    "replacement",
    "selection",
    "taguchi",
]
