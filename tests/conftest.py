import gc
import os

import jax
import matplotlib
import pytest
from hypothesis import settings

from evojax_opt.execution import disk_cache, program
from evojax_opt.xla import options

# Compiling takes most of the tests' time, so it is done in haste. The flags are read once, and
# are then removed so that new processes compile as a user's do.
FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ["XLA_FLAGS"] = " ".join(FLAGS)
jax.jit(abs)(0)
del os.environ["XLA_FLAGS"]
# Lowering would otherwise write a call stack for each operation.
jax.config.update("jax_traceback_in_locations_limit", 0)
# A collection walks every cached trace.
gc.set_threshold(100_000, 20, 100)

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _private_compilation_cache(tmp_path_factory):
    os.environ["EVOJAX_OPT_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    # This process compiles in haste, so it shares no program with those that the tests start.
    disk_cache.name_for = lambda *parts: None


@pytest.fixture(scope="module", autouse=True)
def _few_objects_to_collect():
    """The library sometimes collects garbage, which would walk the traces of every earlier test."""
    yield
    gc.collect()
    gc.freeze()


def _optimise(patch):
    patch.setitem(options._CPU_OPTIONS, "xla_backend_optimization_level", 3)
    patch.setattr(program, "_programs", type(program._programs)())


@pytest.fixture(scope="module")
def as_released():
    """For exact bits: `solve` optimises fully, from here to the module's end."""
    with pytest.MonkeyPatch.context() as patch:
        _optimise(patch)
        yield


@pytest.fixture
def optimised(monkeypatch):
    """The same for one test with long runs."""
    _optimise(monkeypatch)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def key():
    return jax.random.key(0)
