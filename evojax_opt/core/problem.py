"""An optimisation problem: its functions, its box and the types of its variables."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from evojax_opt.core import box, errors, precision
from evojax_opt.core.component import register_attributes
from evojax_opt.core.errors import InputError

FUNCTIONS = ("objective", "inequalities", "equalities", "repair")
_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Evaluation(NamedTuple):
    """The objective `f`, the constraint values `g` and `h`, and the summed `violation`."""

    f: Any
    g: Any
    h: Any
    violation: Any


class Problem:
    """Minimise or maximise `objective(x)` over a box, subject to g(x) <= 0 and h(x) = 0.

    The functions are written with `jax.numpy` for one point; the library maps them over
    populations and runs. To change their data without `solve` compiling again, pass a
    `jax.tree_util.Partial` that holds it.

    Args:
        objective: `x[D] -> scalar`, or `(x, key) -> scalar` if `noisy`.
        lower, upper: finite bounds, one a variable. Equal bounds fix a variable.
        inequalities, equalities: `x[D] -> vector or scalar`.
        maximize: look for the largest value.
        integrality: which variables take whole values only: one flag each, or one for all.
        repair: `x[D] -> x[D]`, applied before each evaluation. The repaired point is the one that
            is evaluated, kept in the population and reported.
        noisy: the objective takes a JAX key, new for each evaluation.
        inequality_tolerance, equality_tolerance: how far g may pass 0, and h differ from it.
        optimum: the best known value, used only to report errors and successes.
        success_tolerance: how near `optimum` a feasible point must be to count as a success.
        name: shown in tables.

    Example:
        >>> problem = Problem(lambda x: x @ x, [-5, -5], [5, 5], inequalities=lambda x: 1 - x[0])
        >>> float(problem.evaluate([0.5, 2.0]).violation)
        0.5
    """

    @errors.suggests_keywords
    def __init__(
        self,
        objective: Callable[..., Any],
        lower: Any,
        upper: Any,
        *,
        inequalities: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        maximize: bool = False,
        integrality: Any = None,
        repair: Callable[..., Any] | None = None,
        noisy: bool = False,
        inequality_tolerance: float = 0.0,
        equality_tolerance: float = 1e-4,
        optimum: float | None = None,
        success_tolerance: float = 1e-8,
        name: str = "problem",
    ) -> None:
        self.objective = _as_pytree("objective", objective)
        self.inequalities = (
            None if inequalities is None else _as_pytree("inequalities", inequalities)
        )
        self.equalities = None if equalities is None else _as_pytree("equalities", equalities)
        self.repair = None if repair is None else _as_pytree("repair", repair)
        self.lower, self.upper = box.checked_bounds(lower, upper)
        self.maximize = errors.true_or_false("maximize", maximize)
        self.noisy = errors.true_or_false("noisy", noisy)
        self.inequality_tolerance = _number("inequality_tolerance", inequality_tolerance, 0)
        self.equality_tolerance = _number("equality_tolerance", equality_tolerance, 0)
        self.success_tolerance = _number("success_tolerance", success_tolerance, 0)
        self.optimum = None if optimum is None else _number("optimum", optimum, -np.inf)
        self.name = str(name)
        self._set_variable_types(integrality)

    @classmethod
    def over_permutations(
        cls, objective: Callable[..., Any], size: int, **options: Any
    ) -> "Problem":
        """A problem whose `x` is an ordering of the integers 0 .. size - 1.

        Example:
            >>> problem = Problem.over_permutations(lambda x: jnp.abs(jnp.diff(x)).sum(), 4)
            >>> float(problem.evaluate([0, 2, 1, 3]).f)
            5.0
        """
        size = errors.whole_number("size", size, 2, box.MAX_DIM)
        problem = cls(objective, np.zeros(size), size - 1, integrality=True, **options)
        problem.variables = "permutation"
        return problem

    def _set_variable_types(self, integrality: Any) -> None:
        flags = box.as_vector("integrality", False if integrality is None else integrality)
        if flags.ndim and flags.size != self.dim:
            raise InputError(f"integrality has {flags.size} flags for {self.dim} variables")
        self.integrality = np.broadcast_to(flags != 0, self.dim)
        self.variables = "real"
        if not self.integrality.any():
            return
        lower = np.where(self.integrality, np.ceil(self.lower), self.lower)
        upper = np.where(self.integrality, np.floor(self.upper), self.upper)
        complaint = "is an integer, but none lies between {lower} and {upper}"
        box.refuse_first(lower > upper, complaint, lower=self.lower, upper=self.upper)
        self.lower, self.upper = lower, upper
        self.variables = "integer" if self.integrality.all() else "mixed"
        if self.variables == "integer" and lower.min() >= 0 and upper.max() <= 1:
            self.variables = "binary"

    @property
    def dim(self) -> int:
        """The number of variables."""
        return int(self.lower.shape[-1])

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, dim={self.dim})"

    def evaluate(self, x: Any, key: Array | None = None) -> Evaluation:
        """The values at one point, as given: in float64 NumPy, or traced if `x` is.

        A noisy objective draws from `key`, or from a fixed one.
        """
        point = self._as_point("x", x)
        if errors.is_traced((self, point, key)):
            return precision.unconverted(self)._values(jnp.asarray(point), key)
        with jax.enable_x64(True):
            self._refresh_constants()
            values = precision.unconverted(self)._values(jnp.asarray(point), key)
            return Evaluation(*(np.asarray(value)[()] for value in values))

    def _refresh_constants(self) -> None:
        point = jax.ShapeDtypeStruct((self.dim,), jnp.result_type(float))
        precision.refresh_constants(self.objective, Problem._values, self, point, None)

    def _values(self, x: Array, key: Array | None) -> Evaluation:
        noise = [jax.random.key(0) if key is None else key] if self.noisy else []
        x = self._typed(x)
        f = _call("objective", self.objective, x, *noise)
        if f.size != 1:
            raise InputError(
                f"the objective must return one number for a point of shape {x.shape}, but "
                f"returned shape {f.shape}; reduce it, for example with jnp.sum"
            )
        g, h = self._constraints(x)
        return Evaluation(f.reshape(()), g, h, self._violations(g, h).sum())

    def _constraints(self, x: Array) -> tuple[Array, Array]:
        g = _constraint_values("inequalities", self.inequalities, x)
        return g, _constraint_values("equalities", self.equalities, x)

    def _typed(self, x: Array) -> Array:
        """Points as the user's functions get them: a permutation must be able to index."""
        return x.astype(int) if self.variables == "permutation" else x

    def _repaired(self, x: Array) -> Array:
        assert self.repair is not None
        repaired = _call("repair", self.repair, self._typed(x))
        if repaired.shape != x.shape:
            raise InputError(f"the repair must return shape {x.shape}, got {repaired.shape}")
        return repaired

    def _cost(self, f: Array) -> Array:
        """The objective with the sign at which lower is better."""
        return -f if self.maximize else f

    def _violations(self, g: Array, h: Array) -> Array:
        """How far each constraint is past its tolerance, inequalities first."""
        excess = [g - self.inequality_tolerance, jnp.abs(h) - self.equality_tolerance]
        joined = jnp.concatenate(excess, axis=-1)
        # Not `maximum`, whose NaN XLA can lose when it is summed over a large batch.
        return jnp.where(joined <= 0, 0, joined)

    def _as_point(self, name: str, x: Any) -> Any:
        point = box.as_vector(name, x)
        if point.size != self.dim:
            raise InputError(f"{name} has {point.size} values for {self.dim} variables")
        ordering = self.variables == "permutation" and not errors.is_traced(point)
        if ordering and (np.sort(point) != np.arange(self.dim)).any():
            raise InputError(f"{name} must hold each of 0 .. {self.dim - 1} once")
        return point.reshape(self.dim)

    def _checked_start(self, x0: Any) -> Any:
        point = self._as_point("x0", x0)
        if not errors.is_traced((self, point)):
            lower, upper = np.asarray(self.lower), np.asarray(self.upper)
            complaint = "is {x} in x0, outside its bounds ({lower}, {upper})"
            inside = (lower <= point) & (point <= upper)
            box.refuse_first(~inside, complaint, x=point, lower=lower, upper=upper)
            fractional = self.integrality & (point != np.round(point))
            box.refuse_first(fractional, "is an integer, but x0 gives it {x}", x=point)
        return point

    def _narrowed(self, dtype: Any) -> "Problem":
        """A copy whose box, in the given float type, lies inside this one."""
        narrow = copy.copy(self)
        if not errors.is_traced((self.lower, self.upper)):
            bounds = np.asarray(self.lower), np.asarray(self.upper)
            narrow.lower, narrow.upper = box.narrowed(*bounds, dtype)
        return narrow


LEAVES = [
    *(*FUNCTIONS, "lower", "upper", "integrality"),
    *("inequality_tolerance", "equality_tolerance", "optimum", "success_tolerance"),
]
STATIC = ["maximize", "noisy", "variables", "name"]
register_attributes(Problem, leaves=LEAVES, static=STATIC)


def _number(name: str, value: Any, low: float) -> Any:
    return value if errors.is_traced(value) else errors.real_number(name, value, low)


def _as_pytree(role: str, function: Any) -> Partial:
    if not callable(function):
        raise InputError(f"{role} must be one function of x, got {errors.brief(function)}")
    # JAX caches by identity. A new wrapper makes each new Problem read its globals afresh.
    given = function if isinstance(function, Partial) else Partial(function)
    inner = given.func
    return Partial(
        lambda *args, **keywords: inner(*args, **keywords), *given.args, **given.keywords
    )


@precision.with_full_products
def _call(role: str, function: Callable[..., Any], x: Array, *extra: Array) -> Array:
    try:
        returned = function(x, *extra)
    except _TRACING_ERRORS as error:
        raise InputError(
            f"the {role} cannot be traced by JAX ({type(error).__name__}). Write it with "
            "jax.numpy in place of numpy or math, and with jnp.where in place of `if`; or give it "
            "to evojax_opt.minimize, which takes any function"
        ) from error
    try:
        values = jnp.asarray(returned)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {role} must return numbers, got {errors.brief(returned)}") from error
    if role.endswith("equalities") and values.dtype == bool:
        raise InputError(
            f"the {role} must return how far they are from holding, not true or false: "
            "for a <= b or a == b, return a - b"
        )
    if jnp.iscomplexobj(values):
        raise InputError(f"the {role} must return real numbers, got {values.dtype}")
    return values.astype(float)


def _constraint_values(role: str, function: Callable[..., Any] | None, x: Array) -> Array:
    if function is None:
        return jnp.zeros(0)
    values = _call(role, function, x)
    if values.ndim > 1:
        raise InputError(f"the {role} must return a scalar or a vector, got shape {values.shape}")
    return values.reshape(-1)
