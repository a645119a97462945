"""Several processes that share out one piece of work, in touch through `jax.distributed`."""

import contextlib
import dataclasses
import os
import queue
import re
import socket
import threading
from collections.abc import Iterator
from typing import Any

from jax._src import distributed
from jax._src.clusters import SlurmCluster

from evojax_opt.core import errors
from evojax_opt.core.errors import InputError, brief

MAX_PROCESSES = 100_000
_ADDRESS = re.compile(r"(?P<host>\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})")
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|\[::1\]")
_SLURM_PORTS = range(61_440, 2**16)
_CONNECT_SECONDS = 120
# A process that is silent this long counts as lost.
_HEARTBEAT_SECONDS = 100


@dataclasses.dataclass(frozen=True)
class Seat:
    """This process's place among the others. Process 0 listens at the coordinator's address."""

    coordinator: str
    processes: int
    process_id: int
    # Set where Slurm gave the place, and so nobody said that the tasks work together.
    slurm_step: str | None = None


def _in_slurms_shell() -> bool:
    """A shell has a step's variables but is its only task. Tasks that it starts inherit them."""
    return "SLURM_PTY_PORT" in os.environ and any(map(os.isatty, (0, 1, 2)))


def find_seat(
    coordinator: Any = None, processes: Any = None, process_id: Any = None
) -> Seat | None:
    """The place that the arguments give, or else Slurm. None for a process on its own."""
    step = None
    if SlurmCluster.is_env_present() and not _in_slurms_shell():
        job, number = os.environ["SLURM_JOB_ID"], os.environ.get("SLURM_STEP_ID", "0")
        if (coordinator, processes, process_id) == (None, None, None):
            step = f"{job}.{number}"
        try:
            # Steps of one job may run side by side, so the job alone cannot give the port.
            own = _SLURM_PORTS[(int(job) + 97 * int(number)) % len(_SLURM_PORTS)]
            port = os.environ.get("JAX_COORDINATOR_PORT", str(own))
            coordinator = coordinator or SlurmCluster.get_coordinator_address(None, port)
            processes = SlurmCluster.get_process_count() if processes is None else processes
            process_id = SlurmCluster.get_process_id() if process_id is None else process_id
        except ValueError as error:
            raise InputError(f"a SLURM variable is not a whole number: {error}") from error
    given = {"--coordinator": coordinator, "--processes": processes, "--process-id": process_id}
    missing = [flag for flag, value in given.items() if value is None]
    if len(missing) == len(given) or processes == 1:
        return None
    if missing:
        raise InputError(f"a study on several processes also needs {' and '.join(missing)}")
    processes = errors.whole_number("--processes", processes, 1, MAX_PROCESSES)
    process_id = errors.whole_number("--process-id", process_id, 0, processes - 1)
    address = _ADDRESS.fullmatch(coordinator)
    if address is None or not 0 < int(address["port"]) < 2**16:
        raise InputError(f"--coordinator takes HOST:PORT of process 0, got {brief(coordinator)}")
    return Seat(coordinator, processes, process_id, step)


@dataclasses.dataclass(frozen=True)
class Team:
    """Processes counted from 0, which leads."""

    size: int
    rank: int
    client: Any

    def meet(self, topic: str, word: str = "") -> dict[int, str]:
        """Wait for every process that is still there, and give what each said, by its rank."""
        self.client.key_value_set(f"{topic}/{self.rank}", word)
        self._present()
        said = self.client.key_value_dir_get(f"{topic}/")
        return {int(key.rpartition("/")[2]): value for key, value in said}

    def outlast_the_others(self) -> None:
        """Wait until each of them has left or is lost."""
        while len(self._present()) > 1:
            pass

    def _present(self) -> list[int]:
        """The ranks that are left, once each process has asked this too, has left or is lost."""
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def ask() -> None:
            try:
                answers.put(list(self.client.get_live_nodes(range(self.size))))
            except Exception as error:
                answers.put(error)

        # On a thread, since the call would hold up Ctrl-C.
        threading.Thread(target=ask, daemon=True).start()
        if isinstance(answer := answers.get(), Exception):
            raise OSError("lost touch with process 0; run the study again to resume it") from answer
        return list(answer)


ALONE = Team(1, 0, None)


def _listening_address(coordinator: str) -> str:
    """Every interface, as a machine's own name may resolve to loopback; or loopback, if asked."""
    host, _, port = coordinator.rpartition(":")
    local = _LOOPBACK.fullmatch(host)
    # XLA crashes on a port that it cannot have.
    try:
        family = socket.AF_INET6 if local and host.startswith("[") else socket.AF_INET
        socket.create_server((host.strip("[]") if local else "", int(port)), family=family).close()
    except OSError as error:
        raise InputError(f"cannot listen at {coordinator}: {error.strerror}") from error
    return coordinator if local else f"[::]:{port}"


@contextlib.contextmanager
def joined(seat: Seat) -> Iterator[Team]:
    """The team, once all its processes have come.

    The connection is not JAX's global one. So the back ends stay local to each process, which
    compiles what it likes, and the others outlive one that is lost.
    """
    listening = _listening_address(seat.coordinator) if seat.process_id == 0 else None
    state = distributed.State()
    # The preemption service would swallow the SIGTERM that cancels a job.
    with distributed._ENABLE_RECOVERABILITY(True), distributed._ENABLE_PREEMPTION_SERVICE(False):
        state.initialize(
            seat.coordinator,
            seat.processes,
            seat.process_id,
            cluster_detection_method="deactivate",
            initialization_timeout=_CONNECT_SECONDS,
            coordinator_bind_address=listening,
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        )
    team = Team(seat.processes, seat.process_id, state.client)
    try:
        yield team
    except Exception:
        _leave(team, state)
        raise
    _leave(team, state)


def _leave(team: Team, state: Any) -> None:
    """The leader goes last, since XLA aborts a process whose coordinator has gone."""
    with contextlib.suppress(Exception):
        if team.rank == 0:
            team.outlast_the_others()
        state.shutdown()
