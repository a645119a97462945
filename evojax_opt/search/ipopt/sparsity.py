"""A sparse matrix from a few of its products with vectors (Curtis, Powell and Reid, 1974)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

# Takes vectors as rows, and gives the matrix's product with each as a row.
Products = Callable[[np.ndarray], np.ndarray]

_PROBES_AT_ONCE = 64


def found_pattern(
    products: Products, columns: np.ndarray, width: int, most: float
) -> sparse.csr_array | None:
    """Where these columns are not 0. None if there would be more than `most` such places."""
    # In a random order, a few dense columns do not make the first probes look like the whole.
    order, places, count = np.random.default_rng(0).permutation(columns), [], 0
    for first in range(0, len(order), _PROBES_AT_ONCE):
        probed = order[first : first + _PROBES_AT_ONCE]
        answers = products(units(probed, width))
        number, rows = np.divmod(np.flatnonzero(answers != 0), answers.shape[1])
        places.append((rows, probed[number]))
        count += len(rows)
        if count / (first + len(probed)) * len(order) > most:
            return None
    return sparse.csr_array((np.ones(count, bool), np.hstack(places)), (answers.shape[1], width))


def units(places: np.ndarray, width: int) -> np.ndarray:
    vectors = np.zeros((len(places), width))
    vectors[np.arange(len(places)), places] = 1
    return vectors


def _colours(pattern: sparse.csc_array) -> np.ndarray:
    """Greedily, so that no two columns of one colour share a row. A row's colours are bits."""
    taken, colours = [0] * pattern.shape[0], np.zeros(pattern.shape[1], int)
    starts, indices = pattern.indptr.tolist(), pattern.indices.tolist()
    for column in range(pattern.shape[1]):
        rows, forbidden = indices[starts[column] : starts[column + 1]], 0
        for row in rows:
            forbidden |= taken[row]
        lowest_free = ~forbidden & (forbidden + 1)
        colours[column] = lowest_free.bit_length() - 1
        for row in rows:
            taken[row] |= lowest_free
    return colours


def factoring_work(rows: np.ndarray, cols: np.ndarray) -> float:
    """Roughly the multiplications that factor a symmetric matrix with these entries."""
    size = int(np.max([rows, cols], initial=0)) + 1
    both = np.hstack([rows, cols]), np.hstack([cols, rows])
    pattern = sparse.csr_array((np.ones(len(both[0])), both), (size, size))
    # A solver takes full rows last. In the middle they would widen every other row.
    is_full = np.diff(pattern.indptr) > 10 * size**0.5
    pattern = pattern[~is_full][:, ~is_full]
    widths = np.zeros(pattern.shape[0])
    if pattern.nnz:
        order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(pattern), symmetric_mode=True)
        banded = pattern[order][:, order].tocoo()
        np.maximum.at(widths, banded.row, banded.row - banded.col)
    return float(np.sum((widths + is_full.sum()) ** 2) + float(is_full.sum()) ** 3 / 3)


class Compression:
    """Columns that share no row are found together. The longest rows are found one by one."""

    def __init__(self, pattern: sparse.csr_array, columns: np.ndarray) -> None:
        self.pattern, width = pattern, pattern.shape[1]
        lengths = np.diff(pattern.indptr)
        longest_first = np.argsort(-lengths, kind="stable")
        # The colours are at least as many as the longest row that is left has entries.
        products = np.arange(len(lengths) + 1) + np.pad(lengths[longest_first], (0, 1))
        self.long_rows = longest_first[: np.argmin(products)]
        rows, cols = pattern.nonzero()
        self._is_long = np.isin(rows, self.long_rows)
        short = rows[~self._is_long], cols[~self._is_long]
        colours = _colours(sparse.csc_array((np.ones(len(short[0])), short), pattern.shape))
        is_wanted = np.isin(np.arange(width), columns)
        # The last seed is random, and shows an entry that the pattern lacks.
        check = np.random.default_rng(0).uniform(0.5, 1.5, (1, width))
        count = colours.max() + 1 if len(short[0]) else 0
        self.seeds = np.vstack([colours == np.arange(count)[:, None], check]) * is_wanted
        self._rows, self._cols, self._short = rows, cols, (colours[short[1]], short[0])
        place = np.argsort(longest_first)
        self._long = place[rows[self._is_long]], cols[self._is_long]

    def matrix(self, products: np.ndarray, long_rows: np.ndarray) -> tuple[sparse.coo_array, bool]:
        """From the products with `seeds`; and whether it has all the entries that it should."""
        entries = np.empty(len(self._rows))
        entries[~self._is_long], entries[self._is_long] = (
            products[self._short],
            long_rows[self._long],
        )
        matrix = sparse.coo_array((entries, (self._rows, self._cols)), self.pattern.shape)
        terms, height = entries * self.seeds[-1][self._cols], self.pattern.shape[0]
        sums, sizes = (np.bincount(self._rows, each, height) for each in (terms, np.abs(terms)))
        with np.errstate(invalid="ignore"):
            is_off = np.abs(sums - products[-1]) > 1e-4 * sizes + 1e-9 * sizes.max(initial=0)
        return matrix, not is_off.any()


class Places:
    """The entries of a matrix that a solver has been told of, in a fixed order."""

    def __init__(self, width: int) -> None:
        self._width, self._keys = width, np.zeros(0, np.int64)

    @property
    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self._keys, self._width)  # type: ignore[return-value]

    def entries(self, matrix: sparse.coo_array) -> np.ndarray | None:
        """None if the matrix has others, which from then on are among them."""
        keys = matrix.row.astype(np.int64) * self._width + matrix.col
        places = np.searchsorted(self._keys, keys)
        if not np.array_equal(np.pad(self._keys, (0, 1), constant_values=-1)[places], keys):
            self._keys = np.union1d(self._keys, keys)
            return None
        return np.bincount(places, np.nan_to_num(matrix.data, posinf=0, neginf=0), len(self._keys))
