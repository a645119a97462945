"""The flags that say where a study's or a tuning's runs are made."""

import argparse
import contextlib
from collections.abc import Iterator

from evojax_opt.cli import arguments
from evojax_opt.errors import InputError
from evojax_opt.studies.engine import Engine

_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_device_argument(parser)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers make the runs"
    )


@contextlib.contextmanager
def engine_from(options: argparse.Namespace) -> Iterator[Engine]:
    with contextlib.ExitStack() as stack:
        executor = None
        if (address := options.scheduler) is not None:
            try:
                from distributed import Client

                client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except ImportError as error:
                raise InputError(
                    '--scheduler needs Dask: pip install "dask[distributed]"'
                ) from error
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
            executor = stack.enter_context(client).get_executor(pure=False)
        yield stack.enter_context(Engine(options.device, executor))
