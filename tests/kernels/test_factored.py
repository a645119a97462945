import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import evojax_opt as eo
from evojax_opt.core.problem import for_search
from evojax_opt.kernels import low_rank
from evojax_opt.kernels.factored import call_factored
from evojax_opt.xla import jaxprs

pytestmark = pytest.mark.usefixtures("x64")
MEMBERS, RANK = 11, 2
START = {"a": np.zeros(5), "stack": np.zeros((3, 7, 7)), "w": np.zeros((5, 7)), "z": np.zeros(())}
DATA = np.random.default_rng(1).normal(size=(4, 5))


def _rollout(p):
    def step(x, _):
        return jnp.tanh(p["w"] @ jnp.tanh(x @ p["w"])), x

    return lax.scan(step, p["a"], length=3)[1]


def _layers(p):
    return lax.scan(lambda x, w: (jnp.tanh(x @ w.T), None), DATA @ p["w"], p["stack"])[0]


FACTORED = {
    "on the right": lambda p: DATA @ p["w"] + p["z"],
    "on the left": lambda p: p["w"].T @ DATA.T,
    "by einsum": lambda p: jnp.einsum("ij,bi->jb", p["w"], DATA),
    "under vmap": lambda p: jax.vmap(lambda x: p["w"].T @ x)(DATA),
    "in float32": lambda p: DATA.astype("float32") @ p["w"].astype("float32"),
    "in a scan": _rollout,
    "scanned over": _layers,
    "indexed": lambda p: p["stack"][1] @ (p["a"] @ p["w"]),
    "in a checkpoint": lambda p: jax.checkpoint(jax.jit(lambda w: DATA @ w))(p["w"]),
    "in a branch": lambda p: lax.cond(p["z"] > 0, lambda: DATA @ p["w"], lambda: jnp.ones((4, 7))),
    "in a loop": lambda p: lax.while_loop(
        lambda c: c[0] < 2, lambda c: (c[0] + 1.0, p["w"] @ (c[1] @ p["w"])), (0.0, p["a"])
    )[1],
}
FORMED = {
    "a penalty": lambda p: jnp.sum(p["w"] ** 2) + DATA @ p["w"],
    "a row": lambda p: p["w"][2] + p["stack"][:, 1].sum(),
    "with itself": lambda p: p["w"] @ p["w"].T,
    "reshaped": lambda p: p["w"].reshape(7, 5) @ p["a"],
    "batched": lambda p: p["stack"] @ p["stack"].swapaxes(0, 1)[:, 0],
    "carried": lambda p: lax.scan(lambda w, _: (w * 2, p["a"] @ w), p["w"], length=2)[1],
    "over its rows": lambda p: lax.map(jnp.sum, p["w"]),
}


def factored_and_formed(problem):
    searched, layout = for_search(problem, True), problem.matrices
    random = np.random.default_rng(0)
    mean = low_rank.parted(random.normal(size=problem.dim) / 3, layout)
    lefts, rights = (
        tuple(random.normal(size=(MEMBERS, *s[:-2], s[axis], RANK)) / 3 for _, s in layout)
        for axis in (-2, -1)
    )
    rows = low_rank.Perturbations(random.normal(size=(MEMBERS, len(mean.others))), lefts, rights)
    centre = low_rank.joined(mean._replace(others=0 * mean.others), layout)
    factored = jax.vmap(call_factored(searched.objective, layout, mean.matrices))
    points = centre + jax.vmap(lambda one: low_rank.offset(one, layout))(rows)
    called = [problem.objective(np.asarray(x)) for x in points]
    np.testing.assert_allclose(jax.jit(factored)(rows), called, rtol=1e-4, atol=1e-5)
    trace = jax.make_jaxpr(factored)(rows)
    shapes = {each.aval.shape for e in jaxprs.equations(trace) for each in e.outvars}
    return any(s[:1] == (MEMBERS,) and s[-2:] == own[-2:] for s in shapes for _, own in layout)


@pytest.mark.parametrize("name", [*FACTORED, *FORMED])
def test_the_values_are_the_users_and_only_other_uses_form_a_matrix(name):
    def cost(p):
        values = jnp.ravel((FACTORED | FORMED)[name](p))
        return jnp.sum(jnp.sin(values + jnp.arange(len(values))))

    assert factored_and_formed(eo.Problem(cost, x0=START)) == (name in FORMED)


def test_an_equinox_model_is_never_formed(key):
    equinox = pytest.importorskip("equinox")

    def cost(model):
        return lax.scan(lambda x, _: (model(x), None), DATA[0], length=3)[0].sum()

    assert not factored_and_formed(eo.Problem(cost, x0=equinox.nn.MLP(5, 5, 9, 2, key=key)))


def test_a_flax_model_is_never_formed(key):
    linen = pytest.importorskip("flax.linen", exc_type=ImportError)
    model = linen.Sequential([linen.Dense(9), linen.relu, linen.Dense(6)])
    problem = eo.Problem(lambda p: model.apply(p, DATA).std(), x0=model.init(key, DATA))
    assert not factored_and_formed(problem)


def test_the_weighted_sum_is_that_of_the_formed_offsets():
    random, layout = np.random.default_rng(0), ((2, (3, 4)), (14, (2, 3, 2)))
    lefts, rights = (
        tuple(random.normal(size=(6, *s[:-2], s[axis], 2)) for _, s in layout) for axis in (-2, -1)
    )
    rows, weights = (
        low_rank.Perturbations(random.normal(size=(6, 5)), lefts, rights),
        DATA[0, 0] + np.arange(6),
    )
    formed = jax.vmap(lambda one: low_rank.offset(one, layout))(rows)
    np.testing.assert_allclose(formed[1, 2:14], (lefts[0][1] @ rights[0][1].T).ravel())
    np.testing.assert_allclose(low_rank.weighted_sum(weights, rows, layout), weights @ formed)
