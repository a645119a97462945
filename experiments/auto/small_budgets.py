"""`auto` with 50 to 500 evaluations, beside Optuna's TPE, SciPy's COBYQA and lq-CMA-ES."""

import argparse
import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import optimize

import evojax_opt as eo
from evojax_opt.core.milestones import TARGETS
from experiments.auto import mixed_spaces
from experiments.auto.mixed_spaces import Space
from experiments.markdown import print_table

_DIM = 5
_MIXED_TARGETS = np.geomspace(10, 1e-3, 21)
# Problems from here on were not looked at while the search was developed.
_FIRST_SPACE, _FIRST_INSTANCE = 1000, 101
Function = Callable[[np.ndarray], float]


class _Spent(Exception):
    pass


def _by_auto(space: Space, seed: int, at_once: int, budget: int) -> list[float]:
    optimizer, values = eo.Optimizer(space.variables, max_evals=budget, seed=seed), list[float]()
    while len(values) < budget:
        values += (new := list(map(space.cost, optimizer.ask(at_once))))
        optimizer.tell(new)
    return values


def _by_tpe(space: Space, seed: int, at_once: int, budget: int) -> list[float]:
    import optuna
    from optuna import distributions as kinds

    def kind(variable: Any) -> Any:
        if isinstance(variable, eo.Choice):
            return kinds.CategoricalDistribution(variable.options)
        make = (
            kinds.IntDistribution if isinstance(variable, eo.Integer) else kinds.FloatDistribution
        )
        return make(variable.low, variable.high, log=variable.log)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=at_once > 1)
    study, values = optuna.create_study(sampler=sampler), list[float]()
    wanted = {name: kind(variable) for name, variable in space.variables.items()}
    while len(values) < budget:
        for trial in [study.ask(wanted) for _ in range(min(at_once, budget - len(values)))]:
            values.append(space.cost(trial.params))
            study.tell(trial, values[-1])
    return values


def _at_random(space: Space, seed: int, at_once: int, budget: int) -> list[float]:
    optimizer = eo.Optimizer(space.variables, method=eo.DE(pop_size=budget), seed=seed)
    return list(map(space.cost, optimizer.ask()))


_TUNERS = {"`auto`": _by_auto, "TPE": _by_tpe, "Random": _at_random}


def _mixed(name: str, at_once: int, seed: int) -> list[float]:
    values = _TUNERS[name](mixed_spaces.drawn(seed), seed, at_once, 100)
    return [float(np.mean(min(values[:count]) <= _MIXED_TARGETS)) for count in (50, 100)]


def _support_vectors() -> Space:
    """The error of scikit-learn's support vector regression on its diabetes data, by 3 folds."""
    from sklearn import datasets, model_selection, pipeline, preprocessing, svm

    inputs, targets = datasets.load_diabetes(return_X_y=True)
    scalers = {
        "standard": preprocessing.StandardScaler,
        "range": preprocessing.MinMaxScaler,
        "none": preprocessing.FunctionTransformer,
    }

    def cost(point: Mapping[str, Any]) -> float:
        options = {name: value for name, value in point.items() if name != "scaler"}
        model = pipeline.make_pipeline(
            scalers[point["scaler"]](), svm.SVR(max_iter=3000, **options)
        )
        with warnings.catch_warnings(action="ignore"):
            return float(1 - model_selection.cross_val_score(model, inputs, targets, cv=3).mean())

    variables = {
        "C": eo.Real(1e-2, 1e4, log=True),
        "gamma": eo.Real(1e-4, 10, log=True),
        "epsilon": eo.Real(1e-2, 100, log=True),
        "degree": eo.Integer(2, 4),
        "kernel": eo.Choice(["rbf", "poly", "sigmoid"]),
        "scaler": eo.Choice(list(scalers)),
    }
    return Space(variables, cost)


def _tuning(name: str, at_once: int, seed: int) -> list[float]:
    values = _TUNERS[name](_support_vectors(), seed, at_once, 100)
    return [min(values[:count]) for count in (50, 100)]


def _auto(function: Function, budget: int, random: np.random.Generator) -> None:
    eo.minimize(function, [(-5, 5)] * _DIM, max_evals=budget, seed=random)


def _cobyqa(function: Function, budget: int, random: np.random.Generator) -> None:
    options = {"initial_tr_radius": 2, "final_tr_radius": 1e-8}
    start, bounds = random.uniform(-4, 4, _DIM), [(-5, 5)] * _DIM
    optimize.minimize(function, start, method="COBYQA", bounds=bounds, options=options)


def _lq_cmaes(function: Function, budget: int, random: np.random.Generator) -> None:
    import cma

    options = {"bounds": [-5, 5], "verbose": -9, "seed": int(random.integers(1, 2**31))}
    cma.fmin_lq_surr2(function, lambda: random.uniform(-4, 4, _DIM), 2, options, restarts=9)


_SOLVERS = {"`auto`": _auto, "COBYQA with restarts": _cobyqa, "lq-CMA-ES": _lq_cmaes}


def _bbob(name: str, case: tuple[int, int]) -> list[float]:
    """`auto` makes the same first 100 evaluations with either budget."""
    import ioh

    problem, random, errors = (
        ioh.get_problem(*case, _DIM),
        np.random.default_rng(case),
        list[float](),
    )

    def function(x: np.ndarray) -> float:
        if len(errors) == 500:
            raise _Spent
        errors.append((value := problem(x)) - problem.optimum.y)
        return float(value)

    with contextlib.suppress(_Spent), warnings.catch_warnings(action="ignore"):
        while len(errors) < 500:
            _SOLVERS[name](function, 500, random)
    return [float(np.mean(min(errors[:count]) <= TARGETS)) for count in (100, 500)]


def _shares(found: np.ndarray, ours: np.ndarray) -> list[str]:
    """Percentages, each with the standard error of its difference from `auto`'s."""
    errors = (found - ours).std(axis=0, ddof=1) / len(found) ** 0.5
    pairs = zip(found.mean(axis=0), errors, strict=True)
    return [f"{share:.1%}" + f" ± {100 * error:.1f}" * bool(error) for share, error in pairs]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.auto.small_budgets", description=__doc__
    )
    parser.add_argument("--spaces", type=int, default=60)
    parser.add_argument("--tunings", type=int, default=10)
    parser.add_argument("--instances", type=int, default=5)
    parser.add_argument("--first-instance", type=int, default=_FIRST_INSTANCE)
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def table(
            work: Callable[..., list[float]], cases: Iterable[Any], *fixed: Any
        ) -> np.ndarray:
            return np.array(list(pool.map(functools.partial(work, *fixed), cases)))

        def show(heads: list[str], found: dict[str, np.ndarray]) -> None:
            ours = next(iter(found.values()))
            print_table(heads, ([name, *_shares(rows, ours)] for name, rows in found.items()))

        for at_once in (1, 8) * bool(options.spaces):
            seeds = range(_FIRST_SPACE, _FIRST_SPACE + options.spaces)
            show(
                [f"Mixed, {at_once} at a time", "50", "100"],
                {n: table(_mixed, seeds, n, at_once) for n in _TUNERS},
            )
        for at_once in (1, 8) * bool(options.tunings):
            errors = {n: table(_tuning, range(options.tunings), n, at_once) for n in _TUNERS}
            least = min(each.min() for each in errors.values())
            targets = least + np.geomspace(0.1, 1e-4, 16)
            shares = {n: (each[..., None] <= targets).mean(axis=-1) for n, each in errors.items()}
            show([f"Support vectors, {at_once} at a time", "50", "100"], shares)
        instances = range(options.first_instance, options.first_instance + options.instances)
        if cases := [(number, instance) for number in range(1, 25) for instance in instances]:
            show(["BBOB, D = 5", "100", "500"], {n: table(_bbob, cases, n) for n in _SOLVERS})


if __name__ == "__main__":
    main()
