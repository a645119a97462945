import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from evojax_opt.analysis.overview import Overview
from evojax_opt.plots import canvas, style
from evojax_opt.plots.figures import build_figures
from evojax_opt.plots.scales import Scale
from evojax_opt.plots.sketch import CENTRE, RIGHT, Area, Dots, Line, Sketch, Text, to_svg
from synthetic import cell, grid, outside, reported, study


def series(name, *cells, **fields):
    with style.house_style():
        return {s.name: s for s in build_figures(Overview(study(*cells, **fields)))}[name]


def drawn(name, *cells, **fields):
    return series(name, *cells, **fields).panels[0].sketch


def shapes(sketch, kind):
    return [shape for shape in sketch.shapes if isinstance(shape, kind)]


def ticks(sketch, side):
    """The labels along an axis, by their places."""
    texts = [
        t for t in shapes(sketch, Text) if t.align == (CENTRE, RIGHT)[side] and t[1 - side] < 0
    ]
    # Labels of the vertical axis sit on a baseline below their tick.
    return {t[side] + side * 0.04 / 1.85: t.text for t in texts if t.text[:1].isdigit()}


def read_off(sketch, places, side):
    """Values as a reader gets them, from the labels along a linear axis."""
    found = ticks(sketch, side)
    return np.polyval(np.polyfit(list(found), [*map(float, found.values())], 1), places)


@given(st.lists(st.floats(), max_size=6).map(np.array), st.booleans())
@example(np.array([0, 5e-324, 1.7e308]), True)
@example(np.array([-1.79e308, 1.79e308]), False)
@example(np.array([np.finfo(float).max]), False)
@example(np.array([5e-324]), True)
@example(np.array([-30665.538671783, -30665.538671784]), False)
def test_a_scale_places_any_floats_in_order(values, errors):
    scale = Scale.fitting(values, errors=errors)
    places = scale.place(np.sort(values[np.isfinite(values)]))
    assert np.all(np.diff([-1e-9, *places, 1 + 1e-9]) >= 0)
    at, labels = scale.ticks()
    assert len(set(labels)) == len(at) >= 2


def test_zero_has_its_own_place_below_the_logarithms():
    values = np.array([0, 1e-20, 1e-10, 1])
    scale = Scale.fitting(values, errors=True)
    ticks = {label: place for place, label in zip(*scale.ticks(), strict=True)}
    assert scale.place(values) == pytest.approx([ticks[k] for k in ("0", "10⁻²⁰", "10⁻¹⁰", "10⁰")])


@pytest.mark.parametrize(("optimum", "expected"), [(None, 5200), (6000, 800)])
def test_curves_of_a_maximised_problem_end_at_the_median(optimum, expected):
    cells = [cell("a", [5100, 5200, 5600], maximize=True, optimum=optimum, dim=d) for d in (2, 3)]
    for name in ("convergence", "dimension"):
        sketch = drawn(name, *cells)
        assert read_off(sketch, shapes(sketch, Line)[-1].ys[-1], 1) == pytest.approx(expected)


def test_a_box_spans_the_quartiles_of_the_feasible_runs_and_a_dot_is_a_reported_mean():
    runs = cell("a", [1, 2, 3, 4, 9, 0], violation=[0] * 5 + [1])
    sketch = drawn("box-plots", runs, reported=(reported("x", 7, 1),))
    assert read_off(sketch, shapes(sketch, Area)[0].xs[:2], 0) == pytest.approx([2, 4])
    assert read_off(sketch, shapes(sketch, Dots)[0].xs[1], 0) == pytest.approx(7)
    assert {"5/6", "x†"} <= {text.text for text in shapes(sketch, Text)}


def test_the_ecdf_weighs_problems_equally_and_leaves_out_runs_without_times():
    cells = cell("a", [0] * 9), cell("a", [1e6], problem="q"), outside("x", [0])
    found = series("ecdf", *cells)
    assert shapes(found.panels[0].sketch, Line)[-1].ys[[0, -1]] == pytest.approx([0, 0.5])
    assert [pen.algorithm for pen in found.legend] == ["a"]


def test_each_function_group_has_an_ecdf():
    errors = {"cec2017/f1": 0, "cec2017/f3": 1e6, "cec2017/f11": 0}
    cells = [
        cell("a", [e], problem=str(e) + n, settings={"problem": {"name": n}})
        for n, e in errors.items()
    ]
    ends = {
        p.title: shapes(p.sketch, Line)[-1].ys[-1] for p in series("ecdf-groups", *cells).panels
    }
    assert ends == {"unimodal, D = 2": 0.5, "hybrid, D = 2": 1}


def test_running_time_is_drawn_at_the_least_error_that_every_dimension_reached():
    cells = cell("a", [0], dim=10, evals=1000), cell("a", [0.005], dim=100, evals=100_000)
    (panel,) = series("running-time", *cells).panels
    assert panel.title == "p, error 0.01"
    places = {label: place for place, label in ticks(panel.sketch, 1).items()}
    assert shapes(panel.sketch, Dots)[0].ys == pytest.approx([places["10²"], places["10³"]])


def test_the_bars_count_the_wins_ties_and_losses_of_the_reference():
    cells = [
        *grid("ab", "pqr"),
        *grid("ba", "s"),
        *(cell(a, [1] * 9, problem=p) for a in "ab" for p in "tu"),
    ]
    sketch = drawn("head-to-head", *cells)
    assert [t.text for t in shapes(sketch, Text)][1:] == [
        "wins",
        "ties",
        "loses",
        "against b",
        "3",
        "2",
        "1",
    ]


def test_a_large_grid_draws_its_leaders_and_says_so():
    labels = [f"memetic outer=de f={index} local=hooke-jeeves step=0.01" for index in range(35)]
    convergence = series("convergence", *grid(labels, "p"))
    assert [pen.label for pen in convergence.legend] == [f"[{i + 1}] f={i}" for i in range(10)]
    assert "9 best-ranked rivals of 34" in convergence.caption


def test_the_reference_comes_first_and_is_drawn_on_top_however_it_ranks():
    found = series("convergence", *grid("abcdefghijkl", "p"), reference="l")
    first, *rivals = found.legend
    assert first.algorithm == "l"
    assert all(first.width > pen.width for pen in rivals)
    assert shapes(found.panels[0].sketch, Line)[-1][2:] == (first.colour, (), first.width)


def test_evaluations_are_on_a_logarithmic_axis():
    sketch = drawn("convergence", cell("a", [1]))
    assert ticks(sketch, 0) == {0: "10¹", 0.5: "10²", 1: "10³"}
    assert shapes(sketch, Line)[-1].xs == pytest.approx([0, 0.5, 1])


def test_one_sheet_has_every_panel_in_a_place_of_its_own():
    [sheet] = series("convergence", *grid("ab", "pqrstuvwxyz")).sheets
    titles = [text for text in shapes(sheet.sketch, Text) if "D = 2" in text.text]
    assert [text.text[0] for text in sorted(titles, key=lambda t: (-t.y, t.x))] == [*"pqrstuvwxyz"]
    assert len({(float(text.x), float(text.y)) for text in titles}) == 11


def test_svg_has_the_lines_in_points_from_the_top_with_gaps_at_nan():
    sketch = Sketch(2, 1, origin=(1, 0), unit=(0.5, 1))
    sketch.add(Line([0, 1, np.nan, 1, 2], [0, 0.5, 0, 1, 1]), Text(0, 0, "<&"))
    _, path, text = ElementTree.fromstring(to_svg(sketch))
    assert path.get("d") == "M72.0 72.0 108.0 36.0M108.0 0.0 144.0 0.0"
    assert text.text == "<&"


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not installed")
def test_a_pdf_has_a_page_for_each_panel_with_its_legend():
    with style.house_style():
        _, pdf = canvas.render(series("convergence", *grid(["größe"], "pq")).panels)
    text = subprocess.run(["pdftotext", "-", "-"], input=pdf, capture_output=True).stdout.decode()
    first, second, _ = text.split("\f")
    assert ("p, D = 2" in first, "q, D = 2" in second, "größe" in second) == (True, True, True)
