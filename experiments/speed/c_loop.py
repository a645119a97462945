"""The DE workload as a C loop, compiled here for this CPU: the limit that we measure against."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from evojax_opt.execution.placement import usable_cores
from experiments.speed.workload import POP_SIZE, RUNS, Timed, UnavailableError, Workload

# Sums may be reordered, as XLA's are. -ffast-math would also change this process's rounding.
_FLAGS = (
    "-O3 -march=native -fopenmp-simd -fassociative-math -fno-signed-zeros -fno-trapping-math "
    "-ffinite-math-only -fno-math-errno -fno-semantic-interposition -shared -fPIC"
)


def compiled(work: Workload) -> ctypes.CDLL:
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if compiler is None:
        raise UnavailableError("there is no C compiler")
    sizes = [f"-DDIM={work.dim}", f"-DPOP={POP_SIZE}", f"-D{work.function.upper()}"]
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("de_loop.c"), Path(folder, "de_loop.so")
        subprocess.run([compiler, *_FLAGS.split(), *sizes, source, "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(str(built))
    vector, number = np.ctypeslib.ndpointer(np.float64, flags="C"), ctypes.c_double
    library.objective.argtypes = [vector]
    library.run.argtypes = [ctypes.c_uint32, ctypes.c_int, number, number, vector, vector]
    library.objective.restype = library.run.restype = number
    return library


def with_c(work: Workload, f: float, cr: float) -> Timed:
    """One thread a core, as `solve` has."""
    run, problem = compiled(work).run, work.problem

    def one_run(seed: int) -> float:
        return float(run(seed, work.generations, f, cr, problem.lower, problem.upper))

    def timed() -> tuple[np.ndarray, int]:
        with ThreadPoolExecutor(usable_cores()) as pool:
            return np.array(list(pool.map(one_run, range(RUNS)))), RUNS * work.evals

    return timed
