"""Sorts that the engine does itself give what JAX's own do."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from evojax_opt.kernels import compiling

AWKWARD = [np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0, 2.5]


def sorts(x):
    table, whole = x.reshape(3, 4), jnp.nan_to_num(x, posinf=9, neginf=-9).astype(int)
    return (
        *(jnp.argsort(x), jnp.argsort(x, descending=True), jnp.sort(table, axis=0)),
        *(jnp.lexsort((x, whole)), jnp.argsort(whole > 0), jnp.argsort(x.astype(np.float16))),
        *(*lax.top_k(table, 2), *lax.top_k(whole, 5), jax.vmap(jnp.argsort)(table)),
        lax.fori_loop(0, 2, lambda _, y: lax.cond(y[0] > 0, jnp.sort, jnp.flip, y), x),
        jax.random.permutation(jax.random.key(1, impl="threefry2x32"), x),
    )


@pytest.fixture(scope="module")
def programs():
    x = np.zeros(12, np.float32)
    lowered = jax.jit(compiling.as_one_function(sorts)).lower(x)
    assert not re.search(r"hlo\.(sort|top_k)", lowered.as_text())
    return compiling.compile_tuned(lambda native: lowered, "cpu"), jax.jit(sorts)


@given(st.lists(st.sampled_from(AWKWARD), min_size=12, max_size=12))
def test_they_agree_on_ties_zeros_and_nan(programs, values):
    ours, theirs = (program(np.array(values, np.float32)) for program in programs)
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


def test_only_a_long_sort_is_left_to_the_runtime():
    short = jax.jit(compiling.as_one_function(jnp.argsort)).lower(np.zeros(20))
    assert compiling.fits_one_function(short)
    lowered = jax.jit(compiling.as_one_function(jnp.sort)).lower(np.zeros(2000))
    assert not compiling.fits_one_function(lowered)
