"""One run, advanced by the caller a few generations at a time."""

from typing import Any, NamedTuple

import jax
import numpy as np

from evojax_opt.core.host import HostProblem
from evojax_opt.execution import placement
from evojax_opt.execution.loop import Setup
from evojax_opt.execution.program import Program, cached_program, program_key, remember_program
from evojax_opt.execution.result import Result


class Pause(NamedTuple):
    state: list[Any]
    results: list[Any]
    finished: bool


class Stepper:
    """Run 0 of a seed, in float64."""

    def __init__(self, setup: Setup, seed: int) -> None:
        on_host = isinstance(setup.problem, HostProblem)
        device = jax.local_devices(backend="cpu")[0] if on_host else placement.default_device()
        self._seed = seed
        with jax.enable_x64(True), jax.default_device(device):
            key = program_key((setup,), device)
            self.program = cached_program(key) or Program((setup,), device)
            remember_program(key, self.program)
            self._leaves = [placement.on_device(leaf, device) for leaf in jax.tree.leaves(setup)]

    def advance(self, state: list[Any] | None, generations: int) -> Pause:
        """`state` is None to start."""
        with jax.enable_x64(True):
            state, results, shares = self.program.advance(
                self._leaves, self._seed, range(1), state, generations
            )
        return Pause(state, results, bool(np.all(shares == 1)))

    def result(self, pause: Pause) -> Result:
        [[result]] = self.program.unpack(pause.results, 1)
        return result
