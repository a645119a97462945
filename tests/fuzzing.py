"""Objectives composed at random from JAX's control flow, derivative rules and linear algebra.

`python tests/fuzzing.py FIRST END` solves the programs with those seeds, each with the real
compiler options, and compares the results with real calls. A crash stops no other program.
"""

import subprocess
import sys
import traceback

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.ode import odeint

import evojax_opt as eo

DIM = 3


def _matrix(random):
    return random.normal(size=(DIM, DIM))


def _positive(v, m):
    return m @ m.T + jnp.diag(1 + v**2)


# Each takes a vector, a number and a matrix, and gives a vector that is smooth almost everywhere.
LEAVES = {
    "affine": lambda v, a, m: m @ v + a,
    "sine": lambda v, a, m: jnp.sin(a * v) + v[::-1],
    "softplus": lambda v, a, m: jax.nn.softplus(v) - a * jax.nn.relu(v),
    "special": lambda v, a, m: jax.scipy.special.erf(v) + jax.scipy.special.gammaln(1 + a + v**2),
    "sort": lambda v, a, m: jnp.sort(v) * a,
    "cumulative": lambda v, a, m: jnp.cumsum(v) + lax.cummax(v) + jnp.cumprod(jnp.tanh(v)),
    "scatter": lambda v, a, m: v.at[jnp.array([0, 0, 2])].add(a * v).at[jnp.argmax(v)].mul(2),
    "unused": lambda v, a, m: jnp.where(jnp.asarray(False), m[0], v),
    "empty": lambda v, a, m: v + (m[:, :0] @ v[:0]) + v[:0].sum(),
    "complex": lambda v, a, m: jnp.abs(jnp.exp(1j * v) + 2 + a),
    "fft": lambda v, a, m: jnp.fft.fft(v).real,
    "convolve": lambda v, a, m: jnp.convolve(v, m[0], "same"),
    "interpolate": lambda v, a, m: jnp.interp(v, jnp.array([-1.0, 0.2, 1]), m[1]) + v,
    "solve": lambda v, a, m: jnp.linalg.solve(_positive(v, m), v + a),
    "cholesky": lambda v, a, m: jnp.linalg.cholesky(_positive(v, m)) @ v,
    "eigenvalues": lambda v, a, m: jnp.log(jnp.linalg.eigvalsh(_positive(v, m))),
    "singular": lambda v, a, m: jnp.log(jnp.linalg.svd(_positive(v, m), compute_uv=False)),
    "determinant": lambda v, a, m: v + jnp.linalg.slogdet(_positive(v, m))[1],
    "expm": lambda v, a, m: jax.scipy.linalg.expm(0.1 * m * jnp.tanh(v))[0],
    "triangular": lambda v, a, m: jax.scipy.linalg.solve_triangular(
        np.triu(m) / 9 + np.eye(DIM), v
    ),
    "cg": lambda v, a, m: jax.scipy.sparse.linalg.cg(_positive(v, m), v, tol=1e-14, maxiter=6)[0],
    "draw": lambda v, a, m: v + a * jax.random.normal(jax.random.key(1), (DIM,), np.float32),
    "wide": lambda v, a, m: jnp.tanh(v[:, None] * jnp.linspace(0, a, 40_000)).mean(axis=1),
}


def _scan(f, g, a):
    return lambda v: lax.scan(lambda c, t: (jnp.tanh(f(c)) + t, c), v, a * np.arange(3.0))[1].sum(0)


def _long_scan(f, g, a):
    def decay(c, _):
        return 0.9 * c + 0.1 * jnp.cos(c[::-1]), None

    return lambda v: f(v) + lax.scan(decay, v, length=3000)[0] * v


def _while(f, g, a):
    def halved(carry):
        return carry[0] / 2, jnp.tanh(f(carry[1]))

    return lambda v: lax.while_loop(lambda c: c[0] > 1, halved, (2.5 + jnp.abs(v[0]) % 4, v))[1]


def _guarded_loop(f, g, a):
    """The loop never ends where the branch is not taken."""

    def repaid(v):
        return lax.while_loop(lambda owed: owed > 0, lambda owed: owed - v[0], a + 0 * v[0]) + f(v)

    return lambda v: lax.cond(v[0] > 0.05, repaid, g, v)


def _nested_loops(f, g, a):
    """The inner loop never ends once the outer one has."""

    def turn(carry):
        left, v = carry
        rest = lax.while_loop(lambda r: r > 0, lambda r: r - left, a + 0 * left)
        return left - 1, jnp.tanh(f(v)) + rest

    return lambda v: lax.while_loop(lambda c: c[0] > 0, turn, (1.5 + (v[1] > 0) + 0 * v[0], v))[1]


def _forward_rule(f, g, a):
    ruled = jax.custom_jvp(lambda v: a * jnp.sin(v))
    ruled.defjvp(lambda v, t: (ruled(*v), a * jnp.cos(v[0]) * t[0]))
    return lambda v: ruled(f(v))


def _reverse_rule(f, g, a):
    ruled = jax.custom_vjp(lambda v: a * jnp.sin(v))
    ruled.defvjp(lambda v: (ruled(v), v), lambda v, back: (a * jnp.cos(v) * back,))
    return lambda v: ruled(f(v))


def _root(f, g, a):
    def newton(residual, y):
        return lax.fori_loop(0, 30, lambda _, y: y - residual(y) / (3 * y**2 + 1), y)

    def root(target):
        tangent = lambda linear, y: y / linear(jnp.ones_like(y))  # noqa: E731
        return lax.custom_root(lambda y: y**3 + y - target, 0 * target, newton, tangent)

    return lambda v: root(jnp.tanh(f(v)))


def _ode(f, g, a):
    def flow(y, _, rates):
        return -(rates**2) * y + a * y[::-1] / 9

    times = np.array([0.0, 0.5, 1])
    return lambda v: odeint(flow, v, jnp.asarray(times, v.dtype), jnp.tanh(f(v)))[-1]


def _gradient(f, g, a):
    return lambda v: jax.grad(lambda w: jnp.sum(jnp.sin(a * w) * w[::-1]))(f(v))


COMBINATORS = {
    "chain": lambda f, g, a: lambda v: g(jnp.tanh(f(v))),
    "sum": lambda f, g, a: lambda v: f(v) + a * g(v),
    "jit": lambda f, g, a: jax.jit(f),
    "checkpoint": lambda f, g, a: jax.checkpoint(f),
    "cond": lambda f, g, a: lambda v: lax.cond(v[1] > a - 1, f, g, v),
    "switch": lambda f, g, a: lambda v: lax.switch(jnp.argmin(v), [f, g, jnp.cos], v),
    "fori": lambda f, g, a: lambda v: lax.fori_loop(0, 2, lambda i, c: jnp.tanh(f(c)) + i, v),
    "vmap": lambda f, g, a: lambda v: jax.vmap(f)(jnp.stack([v, a - v])).sum(0),
    "map": lambda f, g, a: lambda v: lax.map(f, jnp.stack([v, a - v])).sum(0),
    "scan": _scan,
    "long scan": _long_scan,
    "while": _while,
    "guarded loop": _guarded_loop,
    "nested loops": _nested_loops,
    "forward rule": _forward_rule,
    "reverse rule": _reverse_rule,
    "root": _root,
    "ode": _ode,
    "gradient": _gradient,
}


def composed(random, depth, mapped=False):
    """A function of a vector, and its description."""
    a, m = float(random.uniform(0.5, 1.5)), _matrix(random)
    if depth == 0:
        name = random.choice(list(LEAVES))
        return lambda v: LEAVES[name](v, a, m).astype(v.dtype), name
    # Under the user's own `vmap`, such a loop never ends in a real call either.
    name = random.choice([each for each in COMBINATORS if not (mapped and " loop" in each)])
    mapped |= name == "vmap"
    (f, first), (g, second) = composed(random, depth - 1, mapped), composed(random, 0)
    return COMBINATORS[name](f, g, a), f"{name}({first}, {second})"


def check(seed):
    random = np.random.default_rng(seed)
    function, text = composed(random, random.integers(1, 4))
    algorithm = random.choice(["de", "cauchy", "eps-de"], p=[0.55, 0.3, 0.15])
    is_constrained = algorithm == "eps-de" or random.random() < 0.3
    way = random.choice(["solve", "batch", "float32", "run"], p=[0.6, 0.15, 0.1, 0.15])
    print(seed, text, algorithm, way, "constrained" * is_constrained, end=" ", flush=True)

    def objective(x):
        return jnp.sum((function(jnp.asarray(x)) - 0.3) ** 2)

    def limit(x):
        return 0.1 - function(jnp.asarray(x))[0] - 5 * x[1]

    problem = eo.Problem(objective, [-1] * DIM, 1, inequalities=limit if is_constrained else None)
    if way == "run":
        keys = jax.random.split(jax.random.key(seed), 2)
        result = jax.jit(jax.vmap(lambda k: eo.run(problem, algorithm, k, max_evals=150)))(keys)
    else:
        options = {"batch": {"runs_at_once": 2}, "float32": {"dtype": "float32"}}.get(way, {})
        result = eo.solve(problem, algorithm, max_evals=150, runs=2, seed=seed, **options)
    assert (result.evals == 150).all(), result.evals
    is_double = result.x.dtype == np.float64
    # An adaptive solver may take another step, and the draws are in float32.
    digits = (1e-6 if "ode" in text or "draw" in text else 1e-9) if is_double else 2e-3
    with jax.enable_x64(is_double):
        x = np.asarray(result.x[1])
        np.testing.assert_allclose(result.f[1], objective(x), digits, digits)
        if is_constrained:
            np.testing.assert_allclose(result.g[1], limit(x), digits, digits)


def failures(seeds):
    """The lines of those programs that fail, in a new child process after each failure."""
    failed, seeds = [], list(seeds)
    while seeds:
        command = [sys.executable, __file__, "child", *map(str, seeds)]
        done = subprocess.run(command, capture_output=True, text=True)
        lines = done.stdout.splitlines()
        assert lines, done.stderr
        failed += [f"{line}\n{done.stderr[-3000:]}" for line in lines if not line.endswith("ok")]
        seeds = seeds[len(lines) :]
    return failed


def _in_this_process(seeds):
    import faulthandler

    for seed in seeds:
        faulthandler.dump_traceback_later(300, exit=True)
        try:
            check(seed)
        except Exception:
            print("FAILED", flush=True)
            traceback.print_exc()
            return
        print("ok", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "child":
        _in_this_process(map(int, sys.argv[2:]))
    else:
        first, end = map(int, sys.argv[1:])
        # A process keeps all that it has compiled, so each takes only some programs.
        for start in range(first, end, 10):
            print(start, *failures(range(start, min(start + 10, end))), sep="\n", flush=True)
