"""Compiled programs as bytes. JAX's own way cannot give one its callbacks back."""

import io
import pickle
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import serialize_executable

_CALLBACK = ("callback",)


def callbacks_of(compiled: jax.stages.Compiled) -> list[Any]:
    return list(_unloaded(compiled).host_callbacks)


def _unloaded(compiled: Any) -> Any:
    return compiled._executable._unloaded_executable


def packed(compiled: jax.stages.Compiled, notes: Any) -> bytes:
    """It raises where JAX cannot do this."""
    callbacks, file = callbacks_of(compiled), io.BytesIO()
    if compiled._params.const_args:
        raise NotImplementedError("the program's constants are kept beside it")

    class Packer(serialize_executable._JaxPjrtPickler):
        def persistent_id(self, thing: Any) -> Any:
            is_callback = any(thing is each for each in callbacks)
            return _CALLBACK if is_callback else super().persistent_id(thing)

    pickle.dump(len(callbacks), file)
    inputs = jax.tree.flatten(compiled.args_info)
    Packer(file).dump((_unloaded(compiled), inputs, compiled.out_tree, notes))
    return file.getvalue()


def unpacked(
    content: bytes, device: Any, callback: Callable[..., Any]
) -> tuple[jax.stages.Compiled, Any]:
    """The program, with this in place of each callback, and its notes. It must be trusted."""
    file = io.BytesIO(content)
    callbacks = [callback] * pickle.load(file)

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
