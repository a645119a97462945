"""Parts a trace into its code, with a hash of that, and its data."""

import functools
import hashlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from evojax_opt.core.tracing import control, rules, visible
from evojax_opt.core.tracing.code import Block, Code, Step
from evojax_opt.core.tracing.origins import Origin, origin_of
from evojax_opt.kernels import jaxprs
from evojax_opt.kernels.mapping import varying_axes

# Past this many, single numbers are compiled in, since each one that is data slows compiling.
_MOST_NUMBERS = 512
# No method takes more than second derivatives.
_DEEPEST_RULE = 2
_RULES_OF_JAX = ("nn", "numpy", "scipy", "ops", "lax/other", "lax/linalg", "lax/special")
_CHEAP = {
    *("broadcast_in_dim", "iota", "convert_element_type", "reshape", "squeeze", "slice", "neg"),
    *("add", "sub", "mul", "select_n", "eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not"),
}
_JUMPING = {"eq", "ne", "lt", "le", "gt", "ge", "floor", "ceil", "round", "sign", "rem", "argmax"}
_JUMPING |= {"argmin", "sort", "top_k", "lt_to", "le_to", "is_finite", "convert_element_type"}
_ANSWERING = ("pure_callback", "io_callback")


class UnevenDrawsError(Exception):
    """The two traces do not make the same draws, or not where they can be exchanged."""


class Reader:
    """Reads one trace. Its data is `arrays` and, by their types, the single `numbers`.

    Args:
        donors: by the `id` of an equation that draws, the one to run in its place.
    """

    def __init__(self, donors: Mapping[int, Any] | None = None) -> None:
        self.arrays: list[Any] = []
        self.numbers: dict[str, list[Any]] = {}
        self._donors = donors or {}
        self._hash, self._whole_hash = hashlib.sha256(), hashlib.sha256()
        self._places = itertools.count()
        self._contents: dict[int, tuple[bytes, Any]] = {}
        self._array_places: dict[int, tuple[int, Any]] = {}
        self._number_places: dict[Any, int] = {}
        self._caller: Origin | None = None
        self._seen: set[str] = set()
        self._acting = self._rule_depth = self._in_jax = self._sealed = 0

    @property
    def data(self) -> tuple[list[Any], dict[str, np.ndarray]]:
        return self.arrays, {kind: np.array(values, kind) for kind, values in self.numbers.items()}

    def code(self, jaxpr: Any, fixed_inputs: int, x64: bool) -> Code:
        block = self.block(jaxpr)
        given = jaxprs.opened(jaxpr)[0].invars[fixed_inputs:]
        return Code(
            self._hash.hexdigest(),
            object() if "unshared" in self._seen else None,
            block,
            fixed_inputs,
            tuple(each.aval.dtype for each in given),
            x64,
            whole_digest=self._whole_hash.hexdigest(),
            hides_code="hidden" in self._seen,
            acts=self._acting > 0,
            may_jump="jump" in self._seen,
            is_mixed=bool(self._donors),
            has_rules="rule" in self._seen,
            size=sum(1 for _ in jaxprs.equations(jaxpr)),
        )

    def block(self, jaxpr: Any) -> Block:
        steps: list[Step] = []
        inputs = self._new(jaxprs.opened(jaxpr)[0].invars)
        outputs = self._inlined(jaxpr, inputs, steps)
        self._note("returns", outputs)
        return Block(inputs, tuple(steps), outputs)

    def _note(self, *facts: Any) -> None:
        for total in (self._hash, self._whole_hash):
            total.update(repr(facts).encode())

    def _new(self, variables: Sequence[Any]) -> tuple[int, ...]:
        self._note([variable.aval.str_short() for variable in variables])
        return tuple(next(self._places) for _ in variables)

    def _inlined(self, closed: Any, inputs: Sequence[int], steps: list[Step]) -> tuple[int, ...]:
        jaxpr, constants = jaxprs.opened(closed)
        places = dict(zip(jaxpr.invars, inputs, strict=True))
        values, by_id = dict(zip(jaxpr.constvars, constants, strict=True)), {}

        def place(atom: Any, equation: Any = None, position: int = 0) -> int:
            # Whether JAX lists a constant once, twice or unused depends on its garbage collection.
            if not isinstance(atom, Literal) and atom in values:
                if (name := (id(values[atom]), atom.aval)) not in by_id:
                    by_id[name] = self._constant(atom, values[atom], steps, name[0])
                return by_id[name]  # type: ignore[no-any-return]
            if not isinstance(atom, Literal):
                return places[atom]
            slot = None if self._in_jax else _slot(atom, equation, position)
            return self._constant(atom, atom.val, steps, slot)

        for equation in jaxpr.eqns:
            donor = self._donors.get(id(equation))
            atoms = equation.invars
            if donor is not None:
                pairs = zip(atoms, donor.invars, strict=True)
                atoms = [theirs if isinstance(theirs, Literal) else ours for ours, theirs in pairs]
            given = [place(atom, equation, position) for position, atom in enumerate(atoms)]
            if donor is None:
                outputs = self._equation(equation, given, steps)
            elif self._sealed:
                raise UnevenDrawsError
            else:
                drawn = self._equation(donor, self._cast(given, donor.invars, steps), steps)
                outputs = self._cast(drawn, equation.outvars, steps)
            places.update(zip(equation.outvars, outputs, strict=True))
        return tuple(map(place, jaxpr.outvars))

    def _cast(self, inputs: Sequence[int], like: Sequence[Any], steps: list[Step]) -> Any:
        kinds, outputs = [each.aval.dtype for each in like], self._new(like)
        self._note("cast", inputs)
        for place, kind, output in zip(inputs, kinds, outputs, strict=True):
            steps.append(Step(functools.partial(_converted, kind), (place,), (output,), dear=True))
        return outputs

    def _constant(self, atom: Any, value: Any, steps: list[Step], slot: Any) -> int:
        """Equal single numbers with one `slot` are one datum. With none, a number is code."""
        outputs = self._new([atom])
        if not isinstance(value, jax.core.Tracer):
            if id(value) not in self._contents:
                typed = value if visible.is_key(value) else np.asarray(value, atom.aval.dtype)
                content = hashlib.sha256(visible.array_bytes(typed)).digest()
                self._contents[id(value)] = content, value
            self._whole_hash.update(self._contents[id(value)][0])
        steps.append(Step(self._source(atom.aval, value, slot), (), outputs))
        return outputs[0]

    def _source(self, aval: Any, value: Any, slot: Any) -> Callable[[Any], list[Any]]:
        """What gives a constant, from the data if it can be data."""
        kind, is_traced = aval.dtype, isinstance(value, jax.core.Tracer)
        if self._sealed:
            self._seen.update(["unshared"] if is_traced else [])
            self._hash.update(b"traced" if is_traced else self._contents[id(value)][0])
            return lambda data: []
        if visible.is_key(value):
            words, impl = self._array(jax.random.key_data(value)), jax.random.key_impl(value)
            return lambda data: [jax.random.wrap_key_data(data[0][words], impl=impl)]
        # Data of another precision would be rounded on its way into the program.
        is_code = slot is None or jax.dtypes.canonicalize_dtype(kind) != kind
        is_single = not aval.shape and isinstance(value, np.ndarray | np.generic | int | float)
        if is_traced or not (is_code or is_single):
            place = self._array(value)
            return lambda data: [data[0][place]]
        value, known = np.array(value, kind), self._number_places
        written = slot, kind.name, value.tobytes()
        is_full = len(known) == _MOST_NUMBERS and written not in known
        if is_code or is_full or not jnp.issubdtype(kind, jnp.floating):
            self._hash.update(value.tobytes())
            return lambda data: _converted(kind, data, value)
        if written not in known:
            numbers = self.numbers.setdefault(kind.name, [])
            known[written] = len(numbers)
            numbers.append(value)
        place = known[written]
        self._hash.update(f"number {place}".encode())
        return lambda data: [lax.index_in_dim(data[1][kind.name], place, keepdims=False)]

    def _array(self, value: Any) -> int:
        if id(value) not in self._array_places:
            self._array_places[id(value)] = len(self.arrays), value
            self.arrays.append(value if isinstance(value, jax.core.Tracer) else np.array(value))
        place = self._array_places[id(value)][0]
        self._hash.update(f"array {place}".encode())
        return place

    def _equation(self, equation: Any, inputs: Sequence[int], steps: list[Step]) -> Any:
        name, acting = equation.primitive.name, self._acting
        if name in jaxprs.CALLS:
            body = jaxprs.body(equation)
            outer, self._caller = self._caller, origin_of(equation) or self._caller
            self._in_jax += (in_jax := jaxprs.comes_from(body))
            outputs = self._inlined(body, inputs, steps)
            self._in_jax, self._caller = self._in_jax - in_jax, outer
            return outputs
        self._note(name, inputs)
        if name in _JUMPING and _jumps(equation, origin_of(equation) or self._caller):
            self._seen.add("jump")
        if name.startswith(("random_", "threefry")):
            self._note(equation.ctx)
        if name in (rules.FORWARD, rules.REVERSE):
            apply = self._with_rule(equation)
        elif (rebuilt := control.rebuilt(equation, self.block)) is not None:
            plain = {k: v for k, v in equation.params.items() if isinstance(v, int | None)}
            self._note(sorted(plain.items()))
            apply = rebuilt
        else:
            apply = self._as_it_is(equation)
        if equation.effects or name in _ANSWERING:
            self._acting += 1
        outputs = self._new(equation.outvars)
        steps.append(Step(apply, tuple(inputs), outputs, name not in _CHEAP, self._acting > acting))
        return outputs

    def _with_rule(self, equation: Any) -> Callable[..., Any]:
        body = jaxprs.body(equation)
        if jaxprs.comes_from(body, *_RULES_OF_JAX):
            self._note(jaxprs.opened(body)[0].debug_info.func_name, self._described(body))
            return _rebinding(equation)
        self._seen.update(["rule", "unshared"] if self._sealed else ["rule"])
        depth, function = self._rule_depth, self.block(body)
        rule: Block | str = "its own rules were traced only as far as this derivative"
        if depth < _DEEPEST_RULE:
            try:
                traced = rules.traced_rule(equation)
                if any(map(self._has_leaked, jaxprs.opened(traced)[1])):
                    raise NotImplementedError("its rule closes over a value of the trace")
            # The function may never be differentiated, so a faulty rule must not stop it.
            except Exception as error:
                rule = str(error).strip().partition("\n")[0]
            else:
                # A reverse rule's own derivative, as of an ODE solver, is too slow to trace.
                is_forward = equation.primitive.name == rules.FORWARD
                self._rule_depth = depth + 1 if is_forward else _DEEPEST_RULE
                rule = self.block(traced)
                self._rule_depth = depth
        return rules.with_rule(equation, function, rule)

    def _has_leaked(self, value: Any) -> bool:
        return isinstance(value, jax.core.Tracer) and id(value) not in self._array_places

    def _as_it_is(self, equation: Any) -> Callable[..., Any]:
        params = dict(equation.params)
        if "callback" in params or "debug" in equation.primitive.name:
            self._seen.add("unshared")
            if equation.outvars:
                self._seen.add("hidden")
                self._note(visible.digest(params.get("callback")))
        else:
            self._note({name: self._described(params[name]) for name in sorted(params)})
        return _rebinding(equation)

    def _described(self, value: Any) -> Any:
        """A parameter that stays as it is, so that even the data inside it is code."""
        if jaxprs.is_jaxpr(value):
            self._sealed += 1
            self.block(value)
            self._sealed -= 1
            return "trace"
        if isinstance(value, tuple | list):
            return [self._described(item) for item in value]
        if isinstance(value, np.ndarray):
            return visible.array_bytes(value)
        if " at 0x" in (text := repr(value)):
            self._seen.add("unshared")
            return visible.digest(value)
        return text


def _slot(number: Any, equation: Any, position: int) -> Any:
    """Where a number is used, or None if it is better compiled in.

    One datum for each place in the text lets the compiler merge repeated calls of a function.
    """
    if equation is None:
        return object()
    value, origin = np.asarray(number.val, number.aval.dtype), origin_of(equation)
    if value.shape or not jnp.issubdtype(value.dtype, jnp.floating):
        return None
    with np.errstate(all="ignore"):
        # The compiler turns these powers into products and roots.
        is_simple_power = (equation.primitive.name, position) == ("pow", 1) and 2 * value % 1 == 0
        is_code = is_simple_power or (origin is not None and origin.spells_out(value))
    return None if is_code else (origin, position)


def _jumps(equation: Any, origin: Origin | None) -> bool:
    if origin is not None and origin.is_in_suites:
        return False
    kinds = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
    from_float, to_float = (jnp.issubdtype(kind, jnp.inexact) for kind in kinds)
    return from_float and not (to_float and equation.primitive.name == "convert_element_type")


def _rebinding(equation: Any) -> Callable[..., Any]:
    bind = functools.partial(jaxprs.bind, equation.primitive, equation.params, equation.ctx)
    if equation.primitive.name == "pvary":
        # It matches a value to data that `shard_map` varies, and `run` takes those marks off.
        return lambda data, *inputs: bind(*inputs) if varying_axes(data) else list(inputs)
    return lambda data, *inputs: bind(*inputs)


def _converted(kind: Any, data: Any, value: Any) -> list[Any]:
    if jax.dtypes.issubdtype(kind, jax.dtypes.prng_key):
        return [value]
    with jax.enable_x64(True):
        return [lax.convert_element_type(value, kind)]


def donors_for(jaxpr: Any, own: Any) -> dict[int, Any]:
    """For each draw of a trace, the same draw in the trace that has the user's own precision."""
    ours, theirs = (list(filter(jaxprs.is_draw, jaxprs.equations(each))) for each in (jaxpr, own))

    def outline(equation: Any) -> Any:
        shapes = [each.aval.shape for each in (*equation.invars, *equation.outvars)]
        return equation.primitive.name, shapes, *map(equation.params.get, ("name", "bit_width"))

    if list(map(outline, ours)) != list(map(outline, theirs)):
        raise UnevenDrawsError
    return {id(equation): donor for equation, donor in zip(ours, theirs, strict=True)}
