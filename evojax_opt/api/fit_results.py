"""What the result of a fit has besides that of a search, in the user's own variables."""

from typing import Any

import numpy as np

from evojax_opt.core import box, trees
from evojax_opt.search.fitting import slopes
from evojax_opt.search.state import Fit, Search
from evojax_opt.search.termination import Ending

_MOST_NAMED = 8


def described(search: Search, fit: Fit, x: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """The fields, and words for the message."""
    space, free = search.space, slopes.free_variables(search)
    is_fixed = space.lower == space.upper
    covariance = np.where(is_fixed | is_fixed[:, None], 0, np.nan)
    if fit.covariance is not None:
        covariance[np.ix_(free, free)] = fit.covariance
    names, factors = [box.by_number(n) for n in range(space.dim)], np.ones(space.dim)
    fields = () if space.space is None else space.space.fields
    for field in fields:
        places = np.ndindex(field.shape)
        names[field.place] = [field.name + (str(list(n)) if n else "") for n in places]
        factors[field.place] = field.numbers(x, np) if field.log_bounds else 1
    errors = np.sqrt(np.diag(covariance))
    is_loose = np.isinf(errors) | (errors > space.upper - space.lower)
    undetermined = [names[n] for n in np.flatnonzero(is_loose)]
    errors *= factors
    leaves = (
        errors[f.place].reshape(f.shape) if f.shape else float(errors[f.start]) for f in fields
    )
    found = {
        "residuals": fit.residuals,
        "x_error": errors if space.space is None else trees.filled(space.space.structure, leaves),
        "covariance": covariance * factors * factors[:, None],
        "undetermined": undetermined,
    }
    if fit.covariance is None:
        return found, [_why_no_errors(search)] * bool(len(free) and fit.is_over)
    words = [f"the data do not determine {_listed(undetermined)}"] * bool(undetermined)
    if search.ending is Ending.MAX_EVALS and search.spent < search.budget:
        words.insert(0, "some that were kept for the last descent and the errors were not needed")
    if not (fit.spare or fit.absolute_sigma):
        words.append("standard errors need more residuals than parameters, or absolute_sigma")
    reach = 1e-6 * slopes.typical_sizes(search, x)
    on_bounds = free[np.minimum(x - space.lower, space.upper - x)[free] <= reach]
    if held := [names[n] for n in on_bounds if not is_loose[n]]:
        words.append(f"a bound holds {_listed(held)}, which the standard errors ignore")
    return found, words


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _why_no_errors(search: Search) -> str:
    if search.noise.is_found:
        return "residuals that vary from call to call give no standard errors"
    return "there are no standard errors: the budget was too small, or the model fails near x"
