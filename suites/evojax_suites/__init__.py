"""Benchmark problems for evojax_opt, by name: `get("classic/rastrigin", dim=30)`."""

from evojax_opt.core.suites import get_problem as get
from evojax_opt.core.suites import problem_names as names
from evojax_suites.knapsacks import knapsack
from evojax_suites.large.groups import KnownGroups, known_groups
from evojax_suites.tsp import travelling_salesman

__all__ = ["KnownGroups", "get", "knapsack", "known_groups", "names", "travelling_salesman"]
