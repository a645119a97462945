"""The state of ask and tell as one archive."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from evojax_opt.api import conventions
from evojax_opt.core import space_records, tolerances
from evojax_opt.core.catalog import to_spec
from evojax_opt.core.domain import Domain
from evojax_opt.core.host import HostProblem
from evojax_opt.core.stops import Status
from evojax_opt.errors import InputError
from evojax_opt.files import records
from evojax_opt.search.bridge import Told
from evojax_opt.search.dialogue import Dialogue
from evojax_opt.search.outcome import COVERED
from evojax_opt.storage import migrations

_KIND = "optimizer"
Arrays = dict[str, np.ndarray]


def save(dialogue: Dialogue, path: Path) -> None:
    problem, setup, tally, memo = dialogue.problem, dialogue.setup, dialogue.tally, dialogue.memo
    method = migrations.as_it_was_given(setup.algorithm)
    tolerance = np.asarray(problem.equality_tolerance).tolist()
    settings = {
        "inequalities": problem.counts[0],
        "equalities": problem.counts[1],
        "method": to_spec(method),
        "max_evals": dialogue.budget,
        "seed": dialogue.seed,
        "equality_tolerance": None if dialogue.is_measuring else tolerance,
        "noisy": dialogue.noisy,
    }
    record = {
        "settings": settings,
        "evals": tally.evals,
        "status": Status.CONVERGED if dialogue.status == COVERED else dialogue.status,
        "generations": dialogue.generations,
        "run_budget": setup.stops.max_evals,
        "credit": memo.credit,
        "remembers": memo.keeps_all,
        "found_noisy": dialogue.is_noisy,
        "first_mix": method is not setup.algorithm,
    }
    if problem.space is not None:
        is_data = space_records.is_plain_data(problem.space)
        record["variables"] = space_records.described(problem.space) if is_data else None
    arrays: dict[str, Any] = {
        "bounds": np.column_stack([problem.lower, problem.upper]),
        "integrality": problem.integrality,
        **{"x0": setup.x0, "seeds": setup.seeds, "asked": dialogue.asked},
        **{"best.x": tally.x, "best.values": tally.row, **memo.as_arrays()},
        **{f"race.{number}": rows for number, rows in enumerate(dialogue.race_rows)},
    }
    if dialogue.is_noisy:
        arrays |= {"leaders.x": tally.leaders(), "leaders.values": tally.leaders(1)}
    if dialogue.has_relay:
        relay = dialogue.relay
        for number, told in enumerate(relay.told):
            arrays |= {f"told.{number}.x": told.x, f"told.{number}.values": told.rows}
        named = zip(relay.stepper.tile.state_names, relay.state or (), strict=False)
        arrays |= {f"state.{name}": array for name, array in named}
    present = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
    records.write_archive(path, _KIND, record, present)


def load(path: Path, method: Any, domain: Domain | None) -> Dialogue:
    try:
        record, arrays = records.read_archive(path, _KIND)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    settings = record["settings"]
    if method is None and _names_code(settings["method"]):
        raise InputError(f"{path} was saved with a method of your own; pass it as `method`")
    problem, budget = _problem(path, record, arrays, domain), settings["max_evals"]
    # Version 1 had neither noise nor a memory of points, and such a file goes on without them.
    noisy = settings.get("noisy", False)
    problem.noisy, run_budget = bool(noisy), record.get("run_budget", budget)
    method = method or migrations.with_first_defaults(settings["method"])
    start = arrays.get("x0"), run_budget
    setup = conventions.setup_of(problem, method, *start, seeds=arrays.get("seeds"))
    if record.get("first_mix") or migrations.is_of_the_first_mix(arrays):
        setup = setup._replace(algorithm=migrations.with_the_first_mix(setup.algorithm))
    dialogue = Dialogue(setup, settings["seed"], budget, noisy)
    dialogue.is_measuring = settings["equality_tolerance"] is None
    if not dialogue.is_measuring:
        problem.equality_tolerance = tolerances.in_short(np.array(settings["equality_tolerance"]))
    tally, memo = dialogue.tally, dialogue.memo
    if record.get("found_noisy"):
        dialogue.note_noise()
    if len(arrays.get("leaders.x", ())):
        tally.enter(arrays["leaders.x"], arrays["leaders.values"])
    elif "best.x" in arrays:
        tally.enter(arrays["best.x"][None], arrays["best.values"][None])
    memo.restore(arrays)
    memo.keeps_all, memo.credit = record.get("remembers", False), record.get("credit", 0)
    tally.evals, dialogue.generations = record["evals"], record["generations"]
    dialogue.status = Status(record["status"])
    while f"race.{(number := len(dialogue.race_rows))}" in arrays:
        dialogue.race_rows.append(arrays[f"race.{number}"])
    if dialogue.status == Status.RUNNING:
        dialogue.asked = arrays.get("asked")
        _restore_run(dialogue, arrays)
    elif "asked" in arrays:
        dialogue.find_next()
    return dialogue


def _problem(path: Path, record: Any, arrays: Arrays, domain: Domain | None) -> HostProblem:
    names = ("inequalities", "equalities")
    options, (lower, upper) = {n: record["settings"][n] for n in names}, arrays["bounds"].T
    if "variables" not in record:
        return HostProblem(lower, upper, integrality=arrays["integrality"], **options)
    if domain is None and record["variables"] is None:
        raise InputError(
            f"the variables of {path} hold objects of your own; pass them again as `bounds`, with "
            "`x0` if their structure came from that"
        )
    given = domain or Domain(lower, upper, space_records.restored(record["variables"]))
    problem = HostProblem(given, **options)
    if not (np.array_equal(problem.lower, lower) and np.array_equal(problem.upper, upper)):
        raise InputError(f"{path} was saved with other variables than those given")
    return problem


def _restore_run(dialogue: Dialogue, arrays: Arrays) -> None:
    if any(name.startswith("state.") for name in arrays):
        if (state := _state(dialogue, arrays)) is None:
            warnings.warn(
                "the method has changed since this file was saved; it starts again from the best "
                "point, with the rest of the budget",
                stacklevel=4,
            )
            dialogue.start_again(dialogue.setup._replace(x0=dialogue.tally.x))
            return
        dialogue.relay.state = state
    number = 0
    while f"told.{number}.x" in arrays:
        dialogue.relay.told.append(
            Told(arrays[f"told.{number}.x"], arrays[f"told.{number}.values"])
        )
        number += 1


def _state(dialogue: Dialogue, arrays: Arrays) -> list[Any] | None:
    """None if the saved arrays do not fit the algorithm."""
    stepper, saved = dialogue.relay.stepper, migrations.renamed(arrays)
    tile = stepper.tile
    state = [saved.get(f"state.{name}") for name in tile.state_names]
    if any(array is None for array in state):
        # With no one to answer it, a run starts and stops at once.
        fresh = zip(tile.state_names, stepper.advance(None, 0).state, strict=True)
        state = [
            saved.get(f"state.{name}", array if migrations.may_be_fresh(name) else None)
            for name, array in fresh
        ]
    pairs = zip(state, tile.state_shapes, strict=True)
    fits = all(a is not None and (a.shape, a.dtype) == (s.shape, s.dtype) for a, s in pairs)
    return state if fits else None


def _names_code(spec: Any) -> bool:
    """Whether building it would import something, which opening a file must never do."""
    if isinstance(spec, dict):
        return any(map(_names_code, spec.values()))
    return ":" in json.dumps(spec) or "(" in json.dumps(spec)
