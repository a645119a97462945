"""What IOHprofiler's and COCO's folders share: index files that name files of rows."""

import decimal
import os
import re
from pathlib import Path

import numpy as np

from evojax_opt.errors import InputError, brief
from evojax_opt.files.text import read_text
from evojax_opt.interchange.outside.entries import Point, Trail
from evojax_opt.interchange.outside.request import MOST_EVALS

FILE_LIMIT_MIB = 128
TOTAL_LIMIT_MIB = 1024
MOST_FILES = 100_000
MOST_RUNS = 250_000
_HEADER = re.compile(r'^[ \t]*((?:%|"?evaluations\b).*)$', re.MULTILINE)


class LogFolder:
    """Reads only inside its folder, and only up to the limits."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._bytes = 0

    def files(self) -> list[Path]:
        """All but hidden ones, such as those that macOS puts into archives."""
        found: list[Path] = []
        count = 0
        for parent, folders, names in os.walk(self.root):
            folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
            found += [Path(parent, name) for name in names if not name.startswith(".")]
            if (count := count + 1 + len(names)) > MOST_FILES:
                raise InputError(f"the folder has more than the limit of {MOST_FILES:,} files")
        return sorted(found)

    def shown(self, path: Path) -> str:
        return f"{self.root.name}/{path.relative_to(self.root).as_posix()}"

    def named_by(self, index: Path, name: str) -> Path:
        """The file that an index names, perhaps with the backslashes of Windows."""
        if "\0" in name or re.match(r"[a-zA-Z]:|[/\\]", name):
            raise InputError(f"the path {brief(name)} leads out of the folder; make it relative")
        return self._inside(index.parent / name.replace("\\", "/"), name)

    def _inside(self, path: Path, name: str) -> Path:
        real = Path(os.path.realpath(path))
        if not real.is_relative_to(self.root):
            raise InputError(f"the path {brief(name)} leads out of the folder; copy that file in")
        return real

    def text(self, path: Path) -> str:
        real = self._inside(path, path.name)
        if not os.path.isfile(real):
            raise InputError(f"cannot find the file {brief(self.shown(path))}")
        text = read_text(real, limit_mib=FILE_LIMIT_MIB)
        self._bytes += len(text)
        if self._bytes > TOTAL_LIMIT_MIB * 2**20:
            raise InputError(
                f"the logs are larger than the limit of {TOTAL_LIMIT_MIB} MiB; choose some of "
                "them with the key dim or algorithm"
            )
        return text

    def blocks(self, path: Path) -> list[tuple[str, str]]:
        """The header and the rows of each run in a file."""
        before, *parts = _HEADER.split(self.text(path))
        if before.strip():
            raise InputError(f"{self.shown(path)} begins with {brief(before)}, and not a header")
        return list(zip(parts[::2], parts[1::2], strict=True))


def read_rows(rows: str, column: int) -> np.ndarray:
    """Pairs of a count of evaluations and a value."""
    if not rows.strip():
        return np.empty((0, 2))
    try:
        pairs = np.loadtxt(rows.strip().split("\n"), usecols=(0, column), ndmin=2, comments=None)
    except ValueError as error:
        raise InputError(f"a row is damaged or cut short ({str(error)[:200]})") from error
    counts = pairs[:, 0]
    if not ((counts >= 0) & (counts <= MOST_EVALS) & (counts == np.floor(counts))).all():
        raise InputError("a row does not begin with a count of evaluations")
    if (np.diff(counts) < 0).any():
        raise InputError("the evaluations of a run go backwards; is a header missing?")
    return pairs


def first_point(rows: str, value_column: int, x_column: int, dim: int) -> Point | None:
    """That of the first row, if it has one. A later row may pair a point with another's value."""
    fields = rows.lstrip().partition("\n")[0].split()
    if len(texts := fields[x_column : x_column + dim]) < dim:
        return None
    try:
        # The value of a unit in the last printed place.
        units = [float(f"1e{decimal.Decimal(text).as_tuple().exponent}") for text in texts]
        return Point(np.array(texts, float), float(fields[value_column]), np.array(units) / 2)
    except (ValueError, decimal.InvalidOperation):
        return None


def trail_of(pairs: np.ndarray, maximize: bool, *, coarse: bool = False) -> Trail:
    """The improvements among the rows."""
    if not pairs.size:
        raise InputError("the run has no rows")
    evals, values = pairs[np.argsort(pairs[:, 0], kind="stable")].T
    # Such a value stands for "none yet".
    values[values == (-np.inf if maximize else np.inf)] = np.nan
    best = (np.fmax if maximize else np.fmin).accumulate(values)
    is_new = np.append(True, (best[1:] != best[:-1]) & ~np.isnan(best[1:]))
    return Trail(evals[is_new].astype(np.int64), best[is_new], coarse)
