"""The algorithms. Importing this package enters each in the catalog."""

# isort: off
# The order of these imports is the order of `evojax-opt list`.
from evojax_opt.algorithms.differential.de import DE
from evojax_opt.algorithms.differential import eps_de  # noqa: F401
from evojax_opt.algorithms.genetic.ga import GA
from evojax_opt.algorithms.genetic import aevol, octal, tga, htga, cchtga  # noqa: F401
from evojax_opt.algorithms.cooperative import Cooperative

__all__ = ["DE", "GA", "Cooperative"]
