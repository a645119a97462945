"""JAX as users set it up."""

import jax
import jax.numpy as jnp
import pytest

import evojax_opt as eo
from evojax_opt.kernels import compiling
from evojax_opt.xla import options
from support import python

EVERYTHING = """
import jax, sys
for setting in sys.argv[1:]:
    name, value = setting.split("=")
    jax.config.update("jax_" + name, {"yes": True, "no": False}.get(value, value))
import jax.numpy as jnp, numpy as np, evojax_opt as eo, evojax_suites as suites
with jax.transfer_guard("allow"):
    key = jax.random.key(0, impl="threefry2x32")
problem = eo.Problem(lambda x: jnp.sum(x * x), [-5] * 2, [5] * 2, inequalities=lambda x: -x)
small = {"problems": {"name": "classic/ackley", "dim": 2}, "algorithms": "de", "runs": 1}
found = [
    eo.solve(problem, "de", max_evals=999).f[0],
    problem.evaluate([1, 2]).f,
    eo.minimize(lambda x: jax.device_put(x).sum(), [(-5, 5)], method="de", max_evals=99).fun,
    eo.study({**small, "max_evals": 99}).cells[0].result.f[0],
    eo.decompose(problem).evals,
    jax.device_get(eo.run(problem, "de", key, max_evals=99).f),
]
print(*(f"{each:.6g}" for each in found))
"""


@pytest.mark.slow
def test_strict_settings_change_no_result():
    strict = (
        *("numpy_rank_promotion=raise", "numpy_dtype_promotion=strict", "debug_nans=yes"),
        *("debug_infs=yes", "disable_jit=yes", "transfer_guard=disallow", "debug_key_reuse=yes"),
        *("threefry_partitionable=no", "default_prng_impl=rbg"),
    )
    assert python(EVERYTHING, *strict) == python(EVERYTHING)


def test_one_option_that_xla_refuses_does_not_take_the_others_with_it(monkeypatch):
    monkeypatch.setitem(options._CPU_OPTIONS, "xla_no_such_option", True)
    monkeypatch.setattr(options, "_refused", set())
    asked = []

    class Watched:
        lowered = jax.jit(abs).lower(1.0)

        def compile(self, options=None):
            asked.append(options)
            return self.lowered.compile(options)

    assert compiling.compile_tuned(lambda native: Watched(), "cpu", native=None)(-2.0) == 2
    assert "xla_no_such_option" not in asked[-1]
    assert "xla_disable_hlo_passes" in asked[-1]


@pytest.mark.slow
def test_jaxs_private_converter_of_arrays_can_be_done_without(monkeypatch):
    from evojax_opt.xla import conversions

    monkeypatch.setattr(conversions, "_MODULES", ())
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    assert eo.Problem(jnp.sum, [0, 0], 1).evaluate([0.25, 0.5]).f == 0.75


class Outside(eo.AskTell):
    def ask_first(self, key, evaluator):
        return jnp.array([[-7.0, 0.7], [jnp.nan, 9.0]])

    def tell_first(self, key, batch, evaluator):
        return batch

    def ask(self, key, state, evaluator):
        return state.x, state

    def tell(self, key, state, batch, evaluator):
        return batch

    def converged(self, state):
        return jnp.all(state.x.sum(axis=1) == state.fitness.cost)


@pytest.mark.parametrize("integrality", [False, True])
def test_a_batch_holds_the_points_that_were_evaluated(integrality):
    problem = eo.Problem(jnp.sum, [0, 0], 1, integrality=integrality)
    result = eo.solve(problem, Outside(), max_evals=100)
    assert (result.status[0], result.generations[0]) == (eo.Status.CONVERGED, 0)
