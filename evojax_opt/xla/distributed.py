"""A connection between processes that is not JAX's global one."""

from typing import Any


def connect(coordinator: str, processes: int, process_id: int, **options: object) -> Any:
    """The state of the connection, which outlives a lost process."""
    from jax._src import distributed

    state: Any = distributed.State()
    # The preemption service would swallow the SIGTERM that cancels a job.
    with distributed._ENABLE_RECOVERABILITY(True), distributed._ENABLE_PREEMPTION_SERVICE(False):
        state.initialize(
            coordinator, processes, process_id, cluster_detection_method="deactivate", **options
        )
    return state
