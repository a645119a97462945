"""Settings of JAX that have no public handle."""

import contextlib
from collections.abc import Iterator

from jax._src import config

from evojax_opt.xla.garbage import without_collecting


def checking_static_indices() -> contextlib.AbstractContextManager[object]:
    """JAX would clamp x[5] of three variables to x[2], and give a wrong number in silence."""
    return config.check_static_indices(True)


@contextlib.contextmanager
def lowering_quickly() -> Iterator[None]:
    """Without a call stack for each operation, or searches of the growing traces for garbage."""
    with config.traceback_in_locations_limit(0), without_collecting():
        yield


def embedding_constants() -> contextlib.AbstractContextManager[object]:
    """A newer JAX would keep large constants beside a program, which could then not be stored."""
    return getattr(config, "embedded_constants_max_bytes", contextlib.nullcontext)(2**31 - 1)
