"""The algorithms. Importing this package enters each in the catalog."""

from evojax_opt.algorithms.differential.de import DE

__all__ = ["DE"]
