"""How often `auto` finds the lowest Lennard-Jones cluster, with autodiff."""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import evojax_opt as eo
from experiments.markdown import print_table

# The lowest energies that are known.
_LOWEST = {22: -86.809782, 26: -108.315616, 30: -128.286571}


def energy(x: jax.Array) -> jax.Array:
    atoms = x.reshape(-1, 3)
    first, second = np.triu_indices(len(atoms), 1)
    inverse = 1 / jnp.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** 3
    return 4 * jnp.sum(inverse**2 - inverse)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.auto.clusters", description=__doc__
    )
    parser.add_argument("--runs", type=int, default=32)
    runs, rows = parser.parse_args().runs, []
    jax.config.update("jax_enable_x64", True)
    for atoms, lowest in _LOWEST.items():
        problem, target = eo.Problem(energy, [-3] * 3 * atoms, 3), lowest + 1e-3
        found = eo.solve(problem, "auto", max_evals=200_000, runs=runs, seed=1, target=target)
        rows.append(
            [str(atoms), f"{np.sum(found.f <= target)} of {runs}", f"{np.median(found.evals):,.0f}"]
        )
    print_table(["Atoms", "Runs that succeed", "Median evaluations"], rows)


if __name__ == "__main__":
    main()
