import argparse

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.cli import landscape_command
from evojax_opt.core.fitness import Population
from evojax_opt.plots import landscape_drawing as drawing
from evojax_opt.plots.landscape import plot_population
from support import compilations

BOWL = eo.Problem(lambda x: x @ x, [-2, -2], [2, 2], name=r"$\nonsense{$ <b>")


class Walker(eo.Algorithm):
    """Two members, and a masked one, step right together. They stop on reaching x[0] = 1."""

    def init(self, key, evaluator):
        x = jnp.array([[-2.0, 1.0], [-2.0, -1.0], [-2.0, 0.5]])
        return evaluator(x, jnp.array([True, True, False]))

    def step(self, key, state: Population, evaluator):
        return evaluator(state.x.at[:, 0].add(0.25), jnp.array([True, True, False]))

    def converged(self, state):
        return state.x[0, 0] >= 1


@pytest.fixture
def draw(monkeypatch, tmp_path):
    """Plots, and returns the panels with a function that gives the colour at a point."""
    made, backdrop = [], drawing._backdrop
    monkeypatch.setattr(drawing, "_backdrop", lambda *a: made.append(backdrop(*a)) or made[-1])

    def draw(problem, algorithm, **options):
        path = plot_population(problem, algorithm, tmp_path / "picture.png", **options)
        figure, panels = made[-1]
        with Image.open(path) as image:
            pixels = np.asarray(image.convert("RGB"), float)[::-1]

        def colour(*point):
            share = (panels[0].transData - figure.transFigure).transform(point)
            column, row = (share * pixels.shape[1::-1]).astype(int)
            return np.median(pixels[row - 2 : row + 3, column - 2 : column + 3], axis=(0, 1))

        return panels, colour

    return draw


def test_it_shows_run_0_of_solve(draw):
    problem = eo.Problem(
        lambda x, key: jnp.sin(x @ x) + jax.random.normal(key),
        [-3, -3],
        [3, 3],
        noisy=True,
        maximize=True,
        integrality=[True, False],
    )
    options = {"generations": 12, "seed": 2**40 + 5, "x0": [1, 0.25]}
    result = eo.solve(problem, "de", runs=2, **options).with_best_draw()
    panels, _ = draw(problem, "de", **options)
    members, best = (line.get_xydata() for line in panels[-1].lines)
    assert best.tolist() == [result.x[0].tolist()] != [result.x[1].tolist()]
    assert panels[-1].get_title() == f"generation 12\nbest f = {result.f[0]:.6g}"
    assert len(members) == 50
    assert set(members[:, 0]) <= set(range(-3, 4))
    assert panels[0].lines[0].get_xydata()[0].tolist() == [1, 0.25]


def test_panels_span_a_run_that_stops_early_and_omit_only_masked_members(draw):
    problem = eo.Problem(lambda x: jnp.sqrt(x[1]) - x[0], [-2, -2], [2, 2])
    panels, _ = draw(problem, Walker(), generations=1000)
    for axes, generation in zip(panels, [0, 2, 6, 12], strict=True):
        x = -2 + generation / 4
        assert axes.get_title().startswith(f"generation {generation}\n")
        assert axes.lines[0].get_xydata().tolist() == [[x, 1], [x, -1]]


@pytest.mark.parametrize("maximize", [False, True])
def test_better_is_lighter_across_any_range(draw, maximize):
    def objective(x):
        f = jnp.where(x[0] > 1.5, jnp.inf, 10 ** (100 * x[0]))
        return jnp.where(x[1] < -1.5, jnp.nan, -f if maximize else f)

    problem = eo.Problem(objective, [-2, -2], [2, 2], maximize=maximize)
    _, colour = draw(problem, Walker(), generations=0)
    lightness = [colour(x, 0).sum() for x in (-1.5, -0.7, 0.1, 0.9, 1.8)]
    assert (np.diff(lightness) < -30).all()
    assert colour(0, -1.8).tolist() == list(bytes.fromhex(drawing._UNDEFINED_COLOUR[1:]))


def test_constraints_are_drawn_where_they_hold(draw):
    problem = eo.Problem(
        lambda x: 1.0,
        [-2, -2],
        [2, 2],
        inequalities=lambda x: jnp.array([jnp.maximum(x[0] - 1, 0), -jnp.sqrt(1.5 - x[1])]),
        equalities=lambda x: x[1] - 0.5 * x[0] + 0.01,
    )
    [axes], colour = draw(problem, Walker(), generations=0)
    feasible = colour(-1, 1).sum()
    assert colour(0.8, -1).sum() == feasible
    assert colour(1.2, -1).sum() < feasible - 30
    assert colour(-1, 1.8).sum() < feasible - 30
    x, y = axes.collections[-1].get_paths()[0].vertices.T
    np.testing.assert_allclose(y, 0.5 * x - 0.01, atol=1e-9)
    assert (x.min(), x.max()) == (-2, 2)
    assert axes.get_title().endswith("(infeasible)")


def test_an_equality_has_no_line_between_integers(draw):
    problem = eo.Problem(
        jnp.sum,
        [-2, -3],
        [2, 3],
        integrality=[True, False],
        equalities=lambda x: x[1] - x[0] - 0.01,
    )
    [axes], _ = draw(problem, Walker(), generations=0)
    x, y = axes.collections[-1].get_paths()[0].vertices.T
    assert set(np.round(y - 0.01, 9)) == {-2, -1, 0, 1, 2}
    assert np.abs(y - 0.01 - x).max() <= 0.5 + 1e-9


def test_a_fixed_variable_and_no_value_anywhere(draw):
    problem = eo.Problem(lambda x: jnp.nan, [-2, 7], [2, 7])
    [axes], _ = draw(problem, Walker(), generations=0)
    assert axes.get_yticks().tolist() == [7]
    assert [line.get_xydata()[0].tolist() for line in axes.lines] == [[-2, 7]]
    assert axes.get_title().endswith("only NaN so far")


@pytest.mark.parametrize(("generations", "frames"), [(3, 4), (5000, 50)])
def test_an_animation_has_a_bounded_number_of_frames(tmp_path, generations, frames):
    with Image.open(
        plot_population(BOWL, "de", tmp_path / "a.gif", generations=generations)
    ) as gif:
        assert gif.n_frames == frames

        def member_pixels(frame):
            gif.seek(frame)
            return (np.abs(np.asarray(gif.convert("RGB"), int) - (255, 127, 14)) < 20).all(-1).sum()

        # The members gather, so a frame that kept earlier ones would show more of them.
        assert generations < 100 or member_pixels(frames - 1) < member_pixels(0) / 5


@pytest.mark.parametrize(("name", "content"), [("new/a.PDF", b"%PDF"), ("a.svg", b"nonsense")])
def test_vector_formats_take_any_name(tmp_path, name, content):
    path = plot_population(BOWL, "de", str(tmp_path / name), generations=0)
    assert path == tmp_path / name
    assert content in path.read_bytes()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": eo.Problem(jnp.sum, [0] * 3, [1] * 3)}, "2 variables, but problem has 3"),
        ({"problem": "classic/sphere"}, "must be a Problem"),
        ({"algorithm": "dee"}, "did you mean 'de'"),
        ({"path": "a.jpg"}, r"\.png, \.pdf, \.svg, \.gif, got 'a\.jpg'"),
        ({"path": None}, "must be a path"),
        ({"generations": -1}, "generations must be at least 0"),
        ({"generations": None}, "generations must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"x0": [9, 9]}, "outside its bounds"),
        ({"generation": 3}, "did you mean 'generations'"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    problem = eo.Problem(jnp.prod, [0, 0], [1, 1])
    with compilations() as compiled, pytest.raises(eo.InputError, match=message):
        plot_population(**{"problem": problem, "algorithm": "de", "path": "a.png", **changes})
    assert not compiled
    assert not list(tmp_path.iterdir())


def test_the_command_passes_on_its_options(monkeypatch, capsys):
    calls = []
    monkeypatch.setattr(
        landscape_command, "plot_population", lambda *a, **k: calls.append((*a, k)) or a[-1]
    )
    parser = argparse.ArgumentParser()
    landscape_command.add_arguments(parser)
    typed = "--problem classic/sphere --shift 3 --set cr=0.1 --generations 7 --seed 2 --out a.gif"
    assert landscape_command.execute(parser.parse_args(typed.split())) == 0
    [(problem, *rest)] = calls
    shifted = suites.get("classic/sphere", dim=2, shift=3)
    assert problem.evaluate([0, 0]).f == shifted.evaluate([0, 0]).f
    assert rest == [eo.DE(cr=0.1), "a.gif", {"generations": 7, "seed": 2}]
    assert capsys.readouterr().out == "a.gif\n"
