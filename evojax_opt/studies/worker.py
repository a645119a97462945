"""What a worker does with some runs of a cell. It needs no folder, only messages."""

import contextlib
import dataclasses
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from evojax_opt.core.search_problem import SearchProblem
from evojax_opt.execution import placement
from evojax_opt.execution.external import ONE_RUN_AT_A_TIME
from evojax_opt.execution.fingerprints import SOURCE_AT_IMPORT
from evojax_opt.execution.placement import Devices
from evojax_opt.execution.result import Result
from evojax_opt.execution.scheduler import Timing, execute
from evojax_opt.files.records import digest
from evojax_opt.kernels.precision import x64_enabled
from evojax_opt.storage.cell_folder import environment
from evojax_opt.studies.cell_job import RunsOfCell
from evojax_opt.studies.definition import define
from evojax_opt.studies.failures import describe
from evojax_opt.studies.parcels import Parcel
from evojax_opt.studies.plain_calls import answering
from evojax_opt.studies.plan import PlannedCell
from evojax_opt.studies.witnesses import Witness, witness_of

_OPENING = threading.Lock()


def compute_here(
    jobs: Sequence[RunsOfCell],
    devices: Devices,
    workers: int = 1,
    companions: Sequence[SearchProblem] = (),
) -> Timing:
    """The searches run in this process, and `workers` processes call any plain functions."""
    timing = execute([job for job in jobs if job.cell.plain is None], devices, None, companions)
    if plain := [job for job in jobs if job.cell.plain is not None and job.runs]:
        with answering([job.answers for job in plain], workers):
            timing += execute(plain, placement.devices("cpu"), runs_at_once=1)
    return timing


class Delivery(NamedTuple):
    """A worker's answer. An `objection` says why it could not take the cell as it was sent."""

    results: dict[int, Result]
    made_in: dict[str, str]
    failure: str | None = None
    objection: str | None = None


@dataclasses.dataclass(frozen=True)
class Order:
    """A cell on its way, and what the worker must find it to be.

    Attributes:
        problem: apart from the rest, so that a worker traces it once for all its cells.
        own_x64: JAX's setting where the user's functions were written.
    """

    problem: Parcel
    rest: Parcel
    definition: str
    source: str
    own_x64: bool
    device: str | None

    @classmethod
    def of(cls, cell: PlannedCell, device: str | None, *, with_modules: bool) -> "Order":
        if (name := f"parcel {with_modules}") not in cell.forms:
            cell.forms[name] = Parcel.of((cell.given, {}), with_modules=with_modules)
        rest = Parcel.of(_with_problem(cell, None, {}), with_modules=with_modules)
        expected = digest(define(cell)), SOURCE_AT_IMPORT
        return cls(cell.forms[name], rest, *expected, x64_enabled(), device)

    def witness(self) -> Witness:
        """That of a new copy of its functions."""
        with jax.enable_x64(self.own_x64), ONE_RUN_AT_A_TIME:
            return witness_of(_with_problem(self.rest.open(), *self.problem.fresh_copy()))

    def runs(self, numbers: Sequence[int]) -> Delivery:
        with jax.enable_x64(self.own_x64), contextlib.ExitStack() as stack:
            try:
                devices = placement.devices(self.device)
                stack.enter_context(jax.default_device(devices[0]))
                job = RunsOfCell(self._checked_cell(), numbers)
            # Unpickling, importing and tracing can raise anything.
            except Exception as error:
                return Delivery({}, {}, objection=describe(error.__cause__ or error))
            if job.cell.plain is not None:
                stack.enter_context(ONE_RUN_AT_A_TIME)
            compute_here([job], devices)
            failure = None if job.error is None else describe(job.error)
            return Delivery(job.results, environment(), failure)

    def _checked_cell(self) -> PlannedCell:
        if self.source != SOURCE_AT_IMPORT:
            raise ValueError("a worker has another version of evojax-opt")
        with _OPENING:
            problem, forms = self.problem.open()
            cell = _with_problem(self.rest.open(), problem, forms)
        with contextlib.nullcontext() if "searched" in forms else ONE_RUN_AT_A_TIME:
            if digest(define(cell)) != self.definition:
                raise ValueError("a worker finds other code or data in it, or has another JAX")
        return cell


def _with_problem(cell: PlannedCell, problem: Any, forms: dict[str, Any]) -> PlannedCell:
    setup = cell.setup._replace(problem=problem)
    return dataclasses.replace(cell, setup=setup, given=problem, forms=forms)
