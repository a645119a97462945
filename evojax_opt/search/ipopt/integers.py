"""A pattern search over the integer variables, in which each trial is worth a whole descent."""

from collections.abc import Callable

import numpy as np

from evojax_opt.search.ipopt.model import Model

# Random trials in a row without a gain that end it: this many, and as many as there are integers.
_PATIENCE = 8


def search_integers(
    model: Model,
    best: Callable[[], np.ndarray],
    gains_from: Callable[[np.ndarray], bool],
    has_time: Callable[[], bool],
    random: np.random.Generator,
) -> None:
    """`gains_from(x)` descends in the real variables, and says whether `best` has changed."""
    wholes = np.flatnonzero(model.is_whole & (model.lower < model.upper))
    tried = {best()[wholes].tobytes()}

    def gains_by(places: np.ndarray, steps: np.ndarray | float) -> bool:
        x = best().copy()
        x[places] = np.clip(x[places] + steps, model.lower[places], model.upper[places])
        if not has_time() or x[wholes].tobytes() in tried:
            return False
        tried.add(x[wholes].tobytes())
        return gains_from(x)

    def gains_along(place: np.ndarray) -> bool:
        for sign in random.permutation([1.0, -1.0]):
            step = sign
            while gains_by(place, step):
                step *= 2
            if step != sign:
                return True
        return False

    def gains_by_chance() -> bool:
        """A constraint may let two change only together, and a choice's options have no order."""
        places = random.permutation(wholes)[:2]
        if random.random() < 0.5:
            return gains_by(places, random.choice([-1.0, 1.0], len(places)))
        widths = np.minimum(model.upper - model.lower, 100)[places[:1]]
        return gains_by(places[:1], np.round(random.uniform(-widths, widths)))

    while len(wholes) and has_time():
        gains = [gains_along(place) for place in random.permutation(wholes)[:, None]]
        if not (any(gains) or any(gains_by_chance() for _ in range(_PATIENCE + len(wholes)))):
            return
