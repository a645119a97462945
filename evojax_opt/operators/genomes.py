"""Genomes: how a point is written as genes, and which operators can work on them."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from evojax_opt.core.catalog import Catalog, name_of
from evojax_opt.core.component import Component, Operator
from evojax_opt.core.evaluator import Evaluator
from evojax_opt.core.options import Limits
from evojax_opt.errors import InputError
from evojax_opt.operators import encodings

F = TypeVar("F", bound=Callable[..., Any])

NUMBERS = ("real", "integer")
STRINGS = (*NUMBERS, "bits", "digits")
_NOT_PERMUTATIONS = ("real", "integer", "mixed", "binary")


def fits(*kinds: str) -> Callable[[F], F]:
    """Mark the kinds of gene that an operator works on. An unmarked one is trusted with any."""

    def mark(operator: F) -> F:
        operator.gene_kinds = kinds  # type: ignore[attr-defined]
        return operator

    return mark


class Genome(Component):
    """By default the genes are the variables themselves."""

    kind: ClassVar[str]
    variable_types: ClassVar[tuple[str, ...]] = _NOT_PERMUTATIONS
    # Whether the genes are kept beside the points, since they are another array.
    is_encoded: ClassVar[bool] = False

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        """The genes of the nearest points that can be written."""
        return x

    def decode(self, genes: Array, evaluator: Evaluator) -> Array:
        return genes.astype(float)

    def bounds(self, evaluator: Evaluator) -> tuple[Any, Any]:
        """The range of a gene."""
        return evaluator.lower, evaluator.upper

    def mutated(self, genes: Array, before: Array, evaluator: Evaluator) -> Array:
        """The genes that a mutation's result stands for."""
        return genes

    def check_operator(self, role: str, operator: Operator, catalog: Catalog) -> None:
        def suits(function: Any) -> bool:
            return self.kind in getattr(function, "gene_kinds", [self.kind])

        for part in operator.settings.values():
            if isinstance(part, Operator):
                self.check_operator(role, part, catalog)
        if not suits(operator.function):
            choices = [name for name, function in catalog.entries.items() if suits(function)]
            raise InputError(
                f"the {name_of(operator)} {role} does not fit the {name_of(self)} genome; "
                f"choose from: {', '.join(choices)}"
            )


GENOMES = Catalog("genome", Genome)


@GENOMES.register("real")
class Real(Genome):
    """The variables themselves."""

    kind = "real"


@GENOMES.register("integer")
class Integer(Genome):
    """Whole numbers for the integer variables, and reals for any others."""

    kind = "integer"
    variable_types = ("integer", "mixed", "binary")

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        return evaluator.decode(x)

    def mutated(self, genes: Array, before: Array, evaluator: Evaluator) -> Array:
        # Rounding would undo a small mutation, so it becomes one whole step.
        change = genes - before
        small = evaluator.visible(evaluator.problem.integrality) & (jnp.abs(change) < 1)
        return jnp.where(small, before + jnp.sign(change), genes)


@GENOMES.register("bits")
class Bits(Genome):
    """One bit a variable."""

    kind = "bits"
    variable_types = ("binary",)
    is_encoded = True

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        return evaluator.decode(x).astype(np.uint8)

    def bounds(self, evaluator: Evaluator) -> tuple[Any, Any]:
        return 0, 1


@GENOMES.register("permutation")
class Permutation(Genome):
    """An ordering of the integers 0 .. D - 1."""

    kind = "permutation"
    variable_types = ("permutation",)
    is_encoded = True

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        return x.astype(np.int32)

    def bounds(self, evaluator: Evaluator) -> tuple[Any, Any]:
        return 0, evaluator.dim - 1


@GENOMES.register("digits")
class Digits(Genome):
    """Each variable as `length` digits, which count evenly from its lower to its upper bound."""

    kind = "digits"
    is_encoded = True
    base: Annotated[int, Limits(2, 2**16)] = 10
    length: Annotated[int, Limits(1, encodings.MOST_BITS)] = 8

    def validate(self) -> None:
        encodings.check_resolution(self.base, self.length)

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        return encodings.to_digits(x, evaluator.lower, evaluator.upper, self.base, self.length)

    def decode(self, genes: Array, evaluator: Evaluator) -> Array:
        return encodings.from_digits(genes, evaluator.lower, evaluator.upper, self.base)

    def bounds(self, evaluator: Evaluator) -> tuple[Any, Any]:
        return 0, self.base - 1


@GENOMES.register("binary")
class Binary(Genome):
    """Each variable as a fixed-point number of `length` bits between its bounds."""

    kind = "bits"
    is_encoded = True
    length: Annotated[int, Limits(1, encodings.MOST_BITS)] = 24

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        return encodings.to_digits(x, evaluator.lower, evaluator.upper, 2, self.length)

    def decode(self, genes: Array, evaluator: Evaluator) -> Array:
        return encodings.from_digits(genes, evaluator.lower, evaluator.upper, 2)

    def bounds(self, evaluator: Evaluator) -> tuple[Any, Any]:
        return 0, 1


@GENOMES.register("gray")
class Gray(Binary):
    """As `binary`, in the reflected code, where neighbouring values differ in one bit."""

    def encode(self, x: Array, evaluator: Evaluator) -> Array:
        return encodings.to_gray(x, evaluator.lower, evaluator.upper, self.length)

    def decode(self, genes: Array, evaluator: Evaluator) -> Array:
        return encodings.from_gray(genes, evaluator.lower, evaluator.upper)


def natural_genome(variables: str) -> Genome:
    genomes = {"real": Real, "binary": Bits, "permutation": Permutation}
    return genomes.get(variables, Integer)()
