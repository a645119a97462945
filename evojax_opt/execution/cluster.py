"""Several processes that share out one piece of work, in touch through `jax.distributed`."""

import contextlib
import dataclasses
import errno
import os
import queue
import re
import socket
import threading
from collections.abc import Iterator
from typing import Any

import jax

import evojax_opt.errors as errors
from evojax_opt.errors import InputError, brief
from evojax_opt.execution import slurm
from evojax_opt.xla import distributed

MAX_PROCESSES = 100_000
_ADDRESS = re.compile(r"(?P<host>\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})")
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|\[::1\]")
_BIND_VARIABLE = "JAX_COORDINATOR_BIND_ADDRESS"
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


def find_seat(
    coordinator: Any = None, processes: Any = None, process_id: Any = None
) -> Seat | None:
    """The place that the arguments give, or JAX's variables, or Slurm. None for a lone process."""
    step, task = None, slurm.this_task()
    if task is not None:
        if (coordinator, processes, process_id) == (None, None, None):
            step = task.step
        processes = task.tasks if processes is None else processes
        process_id = task.rank if process_id is None else process_id
    source = "--coordinator"
    # A variable that is set for other programs does not by itself ask for several processes.
    if not coordinator and (processes, process_id) != (None, None):
        if address := os.environ.get("JAX_COORDINATOR_ADDRESS"):
            source, coordinator = "JAX_COORDINATOR_ADDRESS", address
        elif task is not None:
            port = os.environ.get("JAX_COORDINATOR_PORT") or task.port
            source = "the address from Slurm and JAX_COORDINATOR_PORT"
            coordinator = f"{task.first_host}:{port}"
    given = {"--coordinator": coordinator, "--processes": processes, "--process-id": process_id}
    missing = [flag for flag, value in given.items() if value is None]
    if len(missing) == len(given) or processes == 1:
        return None
    if missing:
        raise InputError(f"a study on several processes also needs {' and '.join(missing)}")
    processes = errors.whole_number("--processes", processes, 1, MAX_PROCESSES)
    process_id = errors.whole_number("--process-id", process_id, 0, processes - 1)
    _check_address(source, coordinator)
    # Every process checks this, so that none is left waiting for a leader that has refused it.
    if listening := os.environ.get(_BIND_VARIABLE):
        _check_address(_BIND_VARIABLE, listening)
    return Seat(coordinator, processes, process_id, step)


def _check_address(source: str, text: str) -> None:
    address = _ADDRESS.fullmatch(text)
    if address is None or not 0 < int(address["port"]) < 2**16:
        raise InputError(f"{source} must be HOST:PORT of process 0, got {brief(text)}")


def keep_to_local_devices() -> None:
    """Heed `JAX_LOCAL_DEVICE_IDS`. JAX does so on joining, but by then the back end has started."""
    if not (listed := os.environ.get("JAX_LOCAL_DEVICE_IDS")):
        return
    if not re.fullmatch(r" *\d+ *(, *\d+ *)*", listed):
        raise InputError(f"JAX_LOCAL_DEVICE_IDS must be numbers such as 0,1, got {brief(listed)}")
    for kind in ("cuda", "rocm", "oneapi"):
        # Not every version of JAX knows every kind.
        with contextlib.suppress(AttributeError):
            jax.config.update(f"jax_{kind}_visible_devices", listed.replace(" ", ""))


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
    """By default every interface, as a machine's own name may resolve to loopback."""
    if chosen := os.environ.get(_BIND_VARIABLE):
        return chosen
    host, _, port = coordinator.rpartition(":")
    return coordinator if _LOOPBACK.fullmatch(host) else f"[::]:{port}"


def _check_can_listen(address: str) -> None:
    """XLA crashes on an address that it cannot have."""
    host, _, port = address.rpartition(":")
    # XLA takes [::] for every interface, even on a machine without IPv6.
    host = "0.0.0.0" if host == "[::]" else host.strip("[]")
    failures = []
    try:
        for family, *_, place in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
            try:
                socket.create_server(place, family=family).close()
            except OSError as error:
                # A name may also stand for an address that this machine lacks, such as ::1.
                if error.errno == errno.EADDRINUSE:
                    raise
                failures.append(error)
            else:
                return
        raise failures[0]
    except (OSError, UnicodeError) as error:
        origin = f" ({_BIND_VARIABLE})" if os.environ.get(_BIND_VARIABLE) else ""
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot listen at {address}{origin}: {reason}") from error


def _connected(seat: Seat, listening: str) -> Any:
    try:
        return distributed.connect(
            seat.coordinator,
            seat.processes,
            seat.process_id,
            initialization_timeout=_CONNECT_SECONDS,
            coordinator_bind_address=listening,
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        )
    except (ImportError, AttributeError, TypeError) as error:
        raise InputError(
            f"several processes cannot work together on JAX {jax.__version__} ({error}); "
            "upgrade evojax-opt, or give --processes 1"
        ) from error


@contextlib.contextmanager
def joined(seat: Seat) -> Iterator[Team]:
    """The team, once all its processes have come.

    The connection is not JAX's global one. So the back ends stay local to each process, which
    compiles what it likes, and the others outlive one that is lost.
    """
    listening = _listening_address(seat.coordinator)
    if seat.process_id == 0:
        _check_can_listen(listening)
    state = _connected(seat, listening)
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
