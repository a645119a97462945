"""A Gaussian process of a few points, whose metric is learnt a step at a time."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

# The values are modelled as log(f - least + shift * spread), for the likeliest of these shifts.
_SHIFTS = np.array([1e4, 1, 0.1, 0.01, 0.001])
# Variance that the kernel leaves unexplained, as a share: noise, or ripples too fine to model.
_NUGGETS = 10.0 ** np.arange(-12, 0.5, 1)


class Inputs(NamedTuple):
    """Rows of numbers, in units of the length scale, and of choices."""

    numbers: np.ndarray
    choices: np.ndarray


def squared_distances(first: Inputs, second: Inputs, weights: np.ndarray) -> np.ndarray:
    a, b = first.numbers, second.numbers
    total = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    if weights.size:
        total += (first.choices[:, None] != second.choices) @ weights
    return np.maximum(total, 0)


class Process:
    """One kernel for the objective and every constraint, each with its own mean and scale.

    Args:
        weights: the squared distance between two options of each choice.
        f, g: finite values, one for each of the inputs; `g` has a column for each constraint.
    """

    def __init__(self, inputs: Inputs, weights: np.ndarray, f: np.ndarray, g: np.ndarray) -> None:
        self.inputs, self.weights = inputs, weights
        self._kernel = np.exp(-squared_distances(inputs, inputs, weights) / 2)
        spectrum, self._axes = np.linalg.eigh(self._kernel)
        spectra = np.maximum(spectrum, 0) + _NUGGETS[:, None]
        self._ones = self._axes.sum(axis=0)
        excess = f - f.min()
        excess /= excess.max() or 1
        shifted = excess + _SHIFTS[:, None] * max(np.median(excess), 1e-12)
        warped = np.log1p(excess / (shifted[:, :1] - excess[0]))
        fits = self._fits(np.vstack([warped, g.T]), spectra)
        jacobians = np.log(shifted).sum(axis=1)
        warp = int(np.argmin(fits[-1][: len(_SHIFTS)].min(axis=1) + jacobians))
        outputs = np.array([warp, *range(len(_SHIFTS), len(fits[0]))])
        nuggets = fits[-1][outputs].argmin(axis=1)
        self.means, self.variances, residuals = (each[outputs, nuggets] for each in fits[:3])
        self._spectra = spectra[nuggets]
        self._coefficients = (residuals / self._spectra) @ self._axes.T
        self.f, self.nugget = warped[warp], _NUGGETS[nuggets[0]]

    def _fits(self, outputs: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, ...]:
        """By output and nugget: the likeliest mean and variance, the residuals, and the misfit."""
        rotated, ones = outputs @ self._axes, self._ones
        means = rotated @ (ones / spectra).T / (ones**2 / spectra).sum(axis=1)
        residuals = rotated[:, None] - means[..., None] * ones
        variances = np.maximum((residuals**2 / spectra).mean(axis=2), 1e-300)
        misfits = (len(ones) * np.log(variances) + np.log(spectra).sum(axis=1)) / 2
        return means, variances, residuals, misfits

    def _across(self, points: Inputs) -> np.ndarray:
        return np.exp(-squared_distances(points, self.inputs, self.weights) / 2)

    def at(self, points: Inputs, waiting: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """The means and deviations, with a column for f and for each constraint.

        The points that are `waiting` will be known soon, so little is left to learn near them.
        """
        across = self._across(points)
        rotated = across @ self._axes
        left = 1 - rotated**2 @ (1 / self._spectra).T
        if len(waiting.numbers):
            own = self._across(waiting) @ self._axes
            explained = own / self._spectra[0]
            among = (
                np.exp(-squared_distances(waiting, waiting, self.weights) / 2) - explained @ own.T
            )
            between = (
                np.exp(-squared_distances(waiting, points, self.weights) / 2)
                - explained @ rotated.T
            )
            spectrum, axes = np.linalg.eigh(among)
            left[:, 0] -= (1 / (np.maximum(spectrum, 0) + self.nugget + 1e-11)) @ (
                axes.T @ between
            ) ** 2
        return self.means + across @ self._coefficients.T, np.sqrt(
            self.variances * np.maximum(left, 1e-15)
        )

    def curvature(self, point: Inputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the mean of f at one point: the Hessian's sizes and axes, and Newton's step."""
        offsets = self.inputs.numbers - point.numbers
        terms = self._across(point)[0] * self._coefficients[0]
        hessian = (offsets.T * terms) @ offsets - terms.sum() * np.eye(offsets.shape[1])
        sizes, axes = np.linalg.eigh(hessian)
        sizes = np.abs(sizes) + 1e-9 * np.abs(sizes).max(initial=0) + 1e-300
        return sizes, axes, -axes @ (terms @ offsets @ axes / sizes)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the log likelihood, by the logarithms of a stretch of the numbers and the weights."""
        scaled = self._coefficients / np.sqrt(self.variances)[:, None]
        inverse = (self._axes * (1 / self._spectra).mean(axis=0)) @ self._axes.T
        pairs = (scaled.T @ scaled / len(scaled) - inverse) * self._kernel
        u, choices = self.inputs
        stretch = u.T @ pairs @ u - (u.T * pairs.sum(axis=1)) @ u
        differ = choices[:, None] != choices
        return stretch, -np.einsum("ij,ijc->c", pairs, differ) * self.weights / 4


def log_improvement(gain: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """The logarithm of the expected improvement, with its tail where that would underflow."""
    z = np.clip(gain / deviation, -1e100, 1e100)
    near, far = np.maximum(z, -6), np.minimum(z, -6)
    exact = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(deviation) + exact - (far**2 - 36) / 2 - 2 * np.log(far / -6)  # type: ignore[no-any-return]
