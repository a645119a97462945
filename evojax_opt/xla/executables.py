"""Compiled programs as bytes. JAX's own way cannot give one its callbacks back."""

import io
import pickle
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

_CALLBACK = ("callback",)
_TARGET = re.compile(r'custom_call_target="([^"]*)"')
# The outside code that a loaded program can be sure to find. A call of any other kills the process.
_LAPACK, _PYTHON = "lapack_", "xla_ffi_python_cpu_callback"


def callbacks_of(compiled: jax.stages.Compiled) -> list[Any]:
    return list(_unloaded(compiled).host_callbacks)


def _unloaded(compiled: Any) -> Any:
    return compiled._executable._unloaded_executable


def pack(compiled: jax.stages.Compiled, notes: Any) -> bytes:
    """It raises for a program that is not known to load in a fresh process."""
    callbacks, file = callbacks_of(compiled), io.BytesIO()
    if compiled._params.const_args:
        raise NotImplementedError("the program's constants are kept beside it")
    targets = set(_TARGET.findall(compiled.as_text() or "")) - {_PYTHON}
    if unknown := [name for name in targets if not name.startswith(_LAPACK)]:
        raise NotImplementedError(f"the program calls {unknown}")

    class Packer(serialize_executable._JaxPjrtPickler):
        def persistent_id(self, thing: Any) -> Any:
            is_callback = any(thing is each for each in callbacks)
            return _CALLBACK if is_callback else super().persistent_id(thing)

    pickle.dump((len(callbacks), bool(targets)), file)
    inputs = jax.tree.flatten(compiled.args_info)
    Packer(file).dump((_unloaded(compiled), inputs, compiled.out_tree, notes))
    return file.getvalue()


def unpack(
    content: bytes, device: Any, callback: Callable[..., Any]
) -> tuple[jax.stages.Compiled, Any]:
    """The program, with this in place of each callback, and its notes. It must be trusted."""
    file = io.BytesIO(content)
    count, calls_lapack = pickle.load(file)
    callbacks = [callback] * count
    if calls_lapack:
        # jaxlib finds all of LAPACK's routines when it first lowers a call of one.
        with jax.default_device(device):
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))

    class Unpacker(serialize_executable._JaxPjrtUnpickler):
        def persistent_load(self, name: Any) -> Any:
            if name == _CALLBACK:
                return callback
            if name[0] == "exec" and callbacks:
                load: Any = self.backend.deserialize_executable
                return load(name[1], self.execution_devices, None, callbacks)
            return super().persistent_load(name)

    unloaded, (inputs, structure), outputs, notes = Unpacker(file, device.client, [device]).load()
    return jax.stages.Compiled(unloaded.load(), [], structure.unflatten(inputs), outputs), notes
