"""Operators: plain functions of a key and arrays, with one member a row."""

from evojax_opt.operators import bounds, differential

__all__ = ["bounds", "differential"]
