"""JAX's private names are all in `xla`, and each does there what the library counts on."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from evojax_opt.xla import conversions, jaxprs, native, primitives
from evojax_opt.xla.observing import Observer
from support import ROOT

PRIVATE = re.compile(r"jax\.(_src|experimental|interpreters|extend|core\.(?!Tracer))|\"xla_|\"_src")


def test_no_other_folder_has_any():
    files = [*ROOT.glob("evojax_opt/**/*.py"), *ROOT.glob("suites/**/*.py")]
    others = [path for path in files if path.parent.name != "xla"]
    assert [path.name for path in others if PRIVATE.search(path.read_text("utf-8"))] == []


def test_the_converter_of_arrays_is_found():
    assert conversions._holders()


def test_jaxs_own_functions_and_primitives_are_told_from_others():
    def call(function):
        [equation] = jax.make_jaxpr(function)(jax.random.key(0)).eqns
        return equation

    assert jaxprs.is_draw(call(jax.random.normal))
    assert not jaxprs.is_draw(call(jax.jit(lambda key: jax.random.normal(key))))
    assert primitives.is_known(jax.lax.sin_p)
    assert not primitives.is_known(type(jax.lax.sin_p)("sin"))


@pytest.mark.parametrize(
    ("function", "uses_jax", "draws"),
    [
        (np.sin, False, False),
        (jnp.sin, True, False),
        (lambda x: jax.random.normal(KEY), True, True),
    ],
)
def test_an_observer_sees_a_call_that_is_already_compiled(function, uses_jax, draws):
    function(1.0)
    with (observer := Observer()).observing():
        function(1.0)
    assert (observer.used_jax, observer.drew) == (uses_jax, draws)


KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda x: jnp.sin(x).at[0].add(x @ x), True),
        (jnp.fft.fft, False),
        (lambda x: x.astype(jnp.bfloat16) ** 2, False),
        (lambda x: jax.lax.reduce_precision(x, 5, 10), False),
    ],
)
def test_only_known_operations_go_in_a_native_function(function, fits):
    assert native.fits_one_function(jax.jit(function).lower(np.ones(4))) == fits
