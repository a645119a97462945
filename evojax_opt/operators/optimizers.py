"""Optimisers of optax, by name or as they are: `(learning_rate) -> GradientTransformation`."""

import dataclasses
from typing import Any

from evojax_opt.core.catalog import Catalog
from evojax_opt.core.options import NonNegative, Probability


@dataclasses.dataclass(frozen=True)
class _Given:
    """A user's own, which has its learning rate already."""

    transformation: Any

    def __call__(self, learning_rate: Any) -> Any:
        return self.transformation


class _Optimizers(Catalog):
    def _configure(self, entry: Any, settings: dict[str, Any]) -> Any:
        is_optax = hasattr(entry, "init") and hasattr(entry, "update")
        return super()._configure(_Given(entry) if is_optax else entry, settings)


OPTIMIZERS = _Optimizers("optimizer")


def _optax() -> Any:
    # Importing it takes long, and a program that comes from disk is never traced.
    import optax

    return optax


@OPTIMIZERS.register("adam")
def adam(
    learning_rate: Any, *, b1: Probability = 0.9, b2: Probability = 0.999, decay: NonNegative = 0.0
) -> Any:
    """Adam. Each step also shrinks the variables by `decay` times the learning rate."""
    return _optax().adamw(learning_rate, b1, b2, weight_decay=decay)


@OPTIMIZERS.register("sgd")
def sgd(learning_rate: Any, *, momentum: Probability = 0.9) -> Any:
    """Gradient steps with momentum."""
    return _optax().sgd(learning_rate, momentum)
