"""Awkward functions of two variables, and every way of handing one to the library.

Each is least near (1, -1). `python tests/awkward.py NAME WAY...` prints what those ways find.
"""

import contextlib
import functools
import json
import math
import sys
import sysconfig
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import evojax_opt as eo

CENTRE = np.array([1.0, -1.0])
LOWER, UPPER, BOUNDS = [-2, -2], [2, 2], [(-2, 2)] * 2
BUDGET, DE = 600, {"name": "de", "pop_size": 12}


def bowl(x, centre=CENTRE):
    return jnp.sum((x - centre) ** 2)


def linear_algebra():
    return lambda x: jnp.sum(jnp.linalg.solve(jnp.eye(2) + jnp.outer(x, x) / 9, x - CENTRE) ** 2)


def installed_with_a_try():
    text = "def cost(x):\n try: return log(1 + (x[0]-1)**2 + (x[1]+1)**2)\n except: return 1e6"
    names = {"__name__": "plant", "log": math.log}
    exec(compile(text, f"{sysconfig.get_path('purelib')}/plant.py", "exec"), names)
    return names["cost"]


def fallback_in_jax():
    def cost(x):
        with contextlib.suppress(TypeError):
            return bowl(x) + 0 * float(x[0])
        return bowl(x, -CENTRE)

    return cost


def mostly_a_penalty():
    """Its `try` succeeds in a sixteenth of the box, and its fallback leads there."""

    def cost(x):
        try:
            return bowl(x) + 0 * math.sqrt(0.5 - max(abs(float(v)) for v in x - CENTRE))
        except Exception:
            return 1000 + bowl(x, CENTRE * 0.55)

    return cost


def setting_an_attribute():
    class Model:
        def cost(self, x):
            self.offset = x - CENTRE
            return jnp.sum(self.offset**2)

    return Model().cost


def running_best():
    state = {"best": jnp.array(np.inf)}

    def cost(x):
        state["best"] = jnp.minimum(state["best"], bowl(x)).astype(np.float32)
        return bowl(x)

    return cost


def numpy_draws():
    random = np.random.default_rng(0)
    return lambda x: bowl(x, CENTRE + random.normal(0, 1e-3, 2))


def split_key():
    state = {"key": jax.random.key(0)}

    def cost(x):
        state["key"], key = jax.random.split(state["key"])
        return bowl(x) + 1e-5 * jax.random.normal(key)

    return cost


def unused_key():
    state = {"key": jax.random.key(0)}

    def cost(x):
        state["key"], _ = jax.random.split(state["key"])
        return bowl(x)

    return cost


def logging():
    def cost(x):
        cost.log.append({"first": 2 * x[0]})
        return bowl(x)

    cost.log = []
    return cost


def cut_off():
    """In float64, `pinv` would keep the second direction."""
    return lambda x: bowl(x, CENTRE + jnp.linalg.pinv(np.diag([1, 1e-7])) @ np.array([0, 1e-7]))


def cut_off_at_the_end():
    """The same, but only where the search ends."""

    def cost(x):
        hidden = jnp.linalg.pinv(np.diag([1, 1e-7]))[1, 1] / 1e7
        return bowl(x) - jnp.where(bowl(x) < 0.01, hidden, 0)

    return cost


def wrapping_integers():
    return lambda x: bowl(x, CENTRE + (jnp.arange(2) * 2**30 * 4) / 2.0**32)


def guarded_loop():
    def cost(x):
        def repaid():
            owed = lax.while_loop(lambda owed: owed > 0, lambda owed: owed - x[0], 3 + 0 * x[0])
            return bowl(x) + 1e-9 * owed

        return lax.cond(x[0] > 0.1, repaid, lambda: 50 - x[0])

    return cost


def mapped_loop():
    """Each entry is halved as often as it needs."""

    def halved(value):
        return lax.while_loop(lambda v: v > 1, lambda v: v / 2, value)

    return lambda x: bowl(x, CENTRE * jax.vmap(halved)(0 * x + np.array([2.0, 16.0])))


def guarded_callback():
    def logarithm(value):
        return np.float32(math.log(value))

    def cost(x):
        shape = jax.ShapeDtypeStruct((), np.float32)
        size = lax.cond(
            x[0] > 0, lambda: jax.pure_callback(logarithm, shape, x[0]), lambda: jnp.float32(9)
        )
        return bowl(x) + size**2

    return cost


def stale_jit():
    centre = -CENTRE
    cost = jax.jit(lambda x: bowl(x, centre))
    cost(CENTRE)
    centre[:] = CENTRE
    return cost


def cached_grid():
    grid = functools.cache(lambda: jnp.linspace(1, -1, 2))
    return lambda x: bowl(x, grid())


def updating_in_place():
    return lambda x: jnp.sum(x.at[0].add(-1).at[1].add(1) ** 2)


class Case(NamedTuple):
    make: object
    # For a function that has no trace: what `solve`, `run` and `sweep` refuse it for.
    refusal: str | None = None


CASES = {
    case.make.__name__: case
    for case in [
        Case(linear_algebra),
        Case(installed_with_a_try, "other values than when they are called"),
        Case(fallback_in_jax, "other values than when they are called"),
        Case(mostly_a_penalty, "other values than when they are called"),
        Case(setting_an_attribute),
        Case(running_best, "keep arrays"),
        Case(numpy_draws, "differ from one call to the next"),
        Case(split_key, "keep arrays"),
        Case(unused_key, "keep arrays"),
        Case(logging, "keep arrays"),
        Case(cut_off),
        Case(cut_off_at_the_end),
        Case(wrapping_integers),
        Case(guarded_loop),
        Case(mapped_loop),
        Case(guarded_callback),
        Case(stale_jit),
        Case(cached_grid),
        Case(updating_in_place),
    ]
}


def _minimize(cost):
    found = eo.minimize(cost, BOUNDS, method=DE, max_evals=BUDGET)
    return found.x, found.fun


def _optimizer(cost):
    # Each call of a branch over new closures would compile it again.
    cost = jax.jit(cost) if "guarded" in cost.__qualname__ else cost
    optimizer = eo.Optimizer(BOUNDS, method=DE, max_evals=BUDGET)
    while not optimizer.done:
        optimizer.tell([cost(jnp.asarray(x)) for x in optimizer.ask()])
    return optimizer.result().x, optimizer.result().fun


def _differential_evolution(cost):
    found = eo.differential_evolution(cost, BOUNDS, popsize=6, maxiter=40, polish=False, rng=0)
    return found.x, found.fun


def _first(result):
    return np.reshape(result.x, (-1, 2))[0], np.ravel(result.f)[0]


def _problem(cost):
    return eo.Problem(cost, LOWER, UPPER)


def _study(cost):
    plan = {"problems": _problem(cost), "algorithms": DE, "workers": 1}
    return _first(eo.study(plan | {"runs": 2, "max_evals": BUDGET}).cells[0].result)


def _tuning(cost):
    problem = _problem(cost)
    tuned = eo.tune(DE, {"cr": (0.5, 1)}, problem, budget=36, max_evals=60).algorithm
    plan = {"problems": problem, "algorithms": tuned, "workers": 1}
    return _first(eo.study(plan | {"runs": 1, "max_evals": BUDGET}).cells[0].result)


WAYS = {
    "minimize": _minimize,
    "Optimizer": _optimizer,
    "differential_evolution": _differential_evolution,
    "solve": lambda cost: _first(eo.solve(_problem(cost), DE, max_evals=BUDGET, runs=2)),
    "run": lambda cost: _first(eo.run(_problem(cost), DE, jax.random.key(0), max_evals=BUDGET)),
    "sweep": lambda cost: _first(
        eo.sweep(_problem(cost), DE, grid={"cr": [0.8, 0.9]}, max_evals=BUDGET).results[0]
    ),
    "study": _study,
    "tuning": _tuning,
}
NEED_A_TRACE = ("solve", "run", "sweep")


def found(cost, way):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the functions cannot be compiled")
        x, f = WAYS[way](cost)
    return np.asarray(x, float).tolist(), float(f)


if __name__ == "__main__":
    print(json.dumps([found(CASES[sys.argv[1]].make(), way) for way in sys.argv[2:]]))
