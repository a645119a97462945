import jax
import jax.numpy as jnp
import numpy as np
import pytest

from evojax_opt.kernels import products
from evojax_opt.xla.rewriting import call_with
from support import python


@pytest.mark.parametrize(
    ("formula", "left", "right"),
    [
        ("km,kn->mn", (1001, 17), (1001, 9)),
        ("mk,nk->mn", (40, 256), (33, 256)),
        ("bmk,bkn->bmn", (2, 30, 300), (2, 300, 20)),
        ("mjk,kjn->mn", (20, 150, 131), (131, 150, 3)),
    ],
)
def test_the_pieces_add_up_to_the_product(formula, left, right):
    a, b = (np.random.default_rng(0).normal(size=shape) for shape in (left, right))
    with jax.enable_x64(True):
        pieces = jax.jit(
            lambda *both: call_with(products.RULES, lambda *ab: jnp.einsum(formula, *ab), *both)
        )
        assert "while" in pieces.lower(a, b).as_text()
        np.testing.assert_allclose(pieces(a, b), np.einsum(formula, a, b), atol=1e-10)


RIDGE = """
import os, sys
os.environ["NPROC"] = sys.argv[1]
import numpy as np, jax.numpy as jnp, evojax_opt as eo
data = np.random.default_rng(0).normal(size=(20_000, 16))
def spread(w):
    hidden = jnp.tanh(data * w)
    return jnp.sum(jnp.sin(hidden.T @ hidden))
result = eo.solve(eo.Problem(spread, [-1] * 16, 1), eo.DE(pop_size=4), max_evals=12)
print(result.history.mean.tobytes().hex())
"""


@pytest.mark.slow
def test_a_long_sum_has_the_same_bits_with_any_number_of_threads():
    assert len({python(RIDGE, threads) for threads in ("2", "3", "16")}) == 1
