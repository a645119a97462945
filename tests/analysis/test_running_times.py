import dataclasses

import numpy as np
import pytest

from evojax_opt.analysis.overview import Overview
from evojax_opt.analysis.running_times import first_hits, targets_reached
from evojax_opt.core.milestones import Marks
from synthetic import cell, study, with_result


def hitting(label, times, **options):
    """Each run hits every target at its time, or only the first target, at 5, if that is -1."""
    evals = np.tile(np.array(times)[:, None], 51)
    evals[:, 0] = 5
    return with_result(cell(label, np.ones(len(times)), **options), hits=Marks(evals, evals * 0.0))


def test_exact_hits_come_before_the_history():
    reached = targets_reached(first_hits(hitting("a", [37, -1])), np.array([4, 5, 36, 37, 1e9]))
    assert reached * 102 == pytest.approx([0, 2, 2, 52, 52])


@pytest.mark.parametrize("maximize", [False, True])
def test_without_hits_targets_count_from_the_snapshot_that_shows_them(maximize):
    runs = cell("a", [5, 5], optimum=5, violation=[0, 1], maximize=maximize)
    reached = targets_reached(first_hits(runs), np.array([99, 100, 999, 1000, 5000]))
    # An error of 0.5 meets the 12 targets from 100 down to 0.63.
    assert reached * 102 == pytest.approx([0, 12, 12, 51, 51])


def test_float32_runs_can_reach_every_target():
    runs = cell("a", np.float32([1000.7]))
    runs = with_result(runs, f=runs.result.f.astype(np.float32))
    assert (first_hits(dataclasses.replace(runs, optimum=1000.7)) <= 1000).all()


def test_the_instances_of_a_function_are_pooled():
    def instance(name, number, times):
        settings = {"problem": {"name": name, "instance": number, "dim": 2}}
        return hitting("a", times, problem=f"{name} instance={number}", settings=settings)

    cells = [instance("bbob/f1", 1, [100, -1]), instance("bbob/f1", 2, [300])]
    found = Overview(study(*cells, instance("bbob/f2", 1, [-1]))).running_times
    first, second = (found[name][2]["a"] for name in ("bbob/f1", "bbob/f2"))
    assert (first.instances, first.runs, first.hits[-1]) == (2, 3, 2)
    assert first.expected[[0, -1]].tolist() == [5, (100 + 1000 + 300) / 2]
    assert second.expected[-1] == np.inf


@pytest.mark.parametrize(("stops", "expected"), [({}, np.nan), ({"max_evals": 900}, 1000)])
def test_a_miss_of_unknown_length_costs_the_budget_if_that_is_known(stops, expected):
    runs = hitting("x", [100, -1], evals=-1, settings={"stops": stops})
    np.testing.assert_equal(Overview(study(runs)).running_times["p"][2]["x"].expected[-1], expected)
