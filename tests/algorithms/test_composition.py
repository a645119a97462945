import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import evojax_opt as eo
import evojax_suites as suites
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.catalog import to_spec
from evojax_opt.operators import Members, draw
from support import assert_same_runs

SPHERE = suites.get("classic/sphere", dim=5, shift=1)
slow = pytest.mark.slow


class Probe(eo.Algorithm):
    """Its state is the rate that it saw last, and its own clock."""

    rate: float = 0.0

    def init(self, key, evaluator):
        batch, evaluator = evaluator(evaluator.sample(key, 10))
        return Members.of(batch, evaluator, own=jnp.zeros((10, 2))), evaluator

    def step(self, key, state, evaluator):
        seen = jnp.tile(jnp.array([self.rate, evaluator.progress]), (10, 1))
        batch, evaluator = evaluator(state.x)
        return state.updated(jnp.arange(10), batch, evaluator, own=seen), evaluator


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        (optax.linear_schedule(0.9, 0.5, 1), lambda t: 0.9 - 0.4 * t),
        (optax.cosine_decay_schedule(2, 1), lambda t: 1 + np.cos(np.pi * t)),
        (lambda t: 1 if t < 0.505 else 3, lambda t: np.where(t < 0.505, 1, 3)),
        ({"name": "exponential", "start": 1, "end": 0.01}, lambda t: 0.01**t),
    ],
)
def test_a_rate_follows_its_schedule(schedule, expected):
    seen = eo.solve(SPHERE, Probe(rate=schedule), max_evals=1000, record=lambda s: s.own[0]).records
    rates, progress = seen[0, 20:].T
    assert progress[-1] == 0.99
    np.testing.assert_allclose(rates, expected(progress), atol=1e-5)


def test_a_schedule_is_plain_data_and_a_constant_one_is_its_number():
    algorithm = eo.DE(f=optax.constant_schedule(0.7), constraints="epsilon")
    assert ALGORITHMS.build(json.loads(json.dumps(to_spec(algorithm)))) == algorithm
    first, second = (
        eo.solve(SPHERE, a, max_evals=500) for a in (algorithm, algorithm.replace(f=0.7))
    )
    np.testing.assert_allclose(first.x, second.x, rtol=1e-12)


@pytest.mark.parametrize("name", ["de", pytest.param("lshade", marks=slow)])
def test_a_handlers_rate_follows_its_schedule(name):
    problem = eo.Problem(lambda x: x[0] ** 2, [-5], [5], inequalities=lambda x: 1 - x[0])
    weight = {"name": "table", "shares": (0, 0.02, 0.03, 1), "values": (0.01, 0.01, 1e3, 1e3)}
    handler = eo.constraints.HandlerChoice.__metadata__[0].build("static")
    [option] = [n for n, o in handler.options.items() if o.kind is float][:1]
    algorithm = eo.get_algorithm(name, constraints={"name": "static", option: weight}, pop_size=30)
    np.testing.assert_allclose(eo.solve(problem, algorithm, max_evals=3000).last.x, 1, atol=0.02)


def test_each_stage_has_its_share_its_own_clock_and_the_last_ones_members():
    rate = optax.linear_schedule(0, 1, 1)
    chain = eo.chain((Probe(rate=rate), 0.2), (Probe(rate=rate), 0.3), (Probe(rate=rate), 0.5))

    def record(state):
        later = state.second
        stage = 1 * state.is_second + (state.is_second & later.is_second)
        owns = jnp.stack([state.first.own[0], later.first.own[0], later.second.own[0]])
        return stage, owns[stage], state.population.f.sum()

    result = eo.solve(SPHERE, chain, max_evals=1000, record=record)
    stage, own, total = (each[0] for each in result.records)
    evals = result.history.evals[0]
    np.testing.assert_equal(stage, 1 * (evals > 200) + (evals > 500))
    expected = (evals - 10 - np.array([0, 200, 500])[stage]) / np.array([200, 300, 500])[stage]
    np.testing.assert_allclose(own, np.column_stack([expected] * 2), atol=1e-12)
    np.testing.assert_allclose(total, total[0])


@slow
def test_cmaes_polishes_what_lshade_found():
    problem, options = suites.get("bbob/f10", dim=5), {"max_evals": 4000, "runs": 5}
    both = eo.solve(problem, eo.chain(("lshade", 0.5), ("cmaes", 0.5)), **options)
    assert np.median(both.error) < 1e-8 < np.median(eo.solve(problem, "lshade", **options).error)


@pytest.mark.parametrize("inner", [eo.DE(pop_size=10), pytest.param("lshade", marks=slow)])
def test_the_best_member_goes_round_the_ring(inner):
    def bests(interval):
        islands = eo.Islands(inner, count=3, interval=interval)

        def record(state):
            return state.islands.population.fitness.cost.min(axis=1)

        return eo.solve(SPHERE, islands, generations=6, record=record).records[0, -1]

    apart, joined = bests(7), bests(6)
    np.testing.assert_equal(joined, np.minimum(apart, np.roll(apart, 1)))
    assert len(set(apart)) == 3


def test_islands_of_a_local_search_are_starts_of_their_own():
    assert eo.solve(SPHERE, eo.Islands("hooke-jeeves", count=2), max_evals=3000).f < 1e-6


def test_mutations_chain():
    def shift(key, x, rate, lower, upper, *, by: float = 1.0):
        return x + by

    ga = eo.GA(mutation=eo.chain(shift, {"name": shift, "by": 2}, shift))
    assert ga.mutation(jax.random.key(0), jnp.zeros(1), None, -9, 9) == 4
    assert (
        eo.solve(SPHERE, eo.GA(mutation=eo.chain("gaussian", "polynomial")), max_evals=9000).f < 1
    )
    with pytest.raises(eo.InputError, match="bit-flip mutation does not fit"):
        eo.solve(SPHERE, eo.GA(mutation=eo.chain("gaussian", "bit-flip")), max_evals=10)


@slow
@pytest.mark.parametrize("name", ["lshade", "jso", "lsrtde", "sansde"])
def test_an_adaptive_de_takes_another_crossover_and_repair(name):
    def keep(key, x, mutants, cr):
        return x

    changed = eo.get_algorithm(name, crossover="exponential", repair="clip")
    assert eo.solve(SPHERE, changed, max_evals=20_000).f < 1e-6
    corner = eo.Problem(jnp.sum, [1] * 3, [2] * 3)
    assert eo.solve(corner, changed, max_evals=1500).f == 3
    still = eo.solve(SPHERE, changed.replace(crossover=keep), max_evals=2000)
    assert still.f == still.history.best[0, 0]


@slow
def test_all_of_it_can_be_named_in_a_file_and_tuned(tmp_path):
    (file := tmp_path / "study.toml").write_text("""
    runs = 2
    max_evals = 900
    problems = [{name = "classic/sphere", dim = 5, shift = 1}]
    [[algorithms]]
    name = "chain"
    share = [0.3, 0.6]
    first = {name = "islands", count = 2, inner = {name = "de", pop_size = 10}}
    second = {name = "de", f = {name = "linear", start = 0.9, end = 0.4}}
    """)
    cell = eo.study(file).cells[1]
    second = eo.DE(f={"name": "linear", "start": 0.9, "end": 0.4})
    chain = eo.chain((eo.Islands(eo.DE(pop_size=10), count=2), 0.6), (second, 0.4))
    assert cell.algorithm == "chain share=0.6"
    assert_same_runs(eo.solve(SPHERE, chain, max_evals=900, runs=2), cell.result)
    tuned = eo.tune(
        chain, {"share": (0.1, 0.9), "second.f.end": (0.1, 1)}, SPHERE, budget=72, max_evals=900
    )
    assert tuned.algorithm.second.f.settings["end"] == tuned.settings["second.f.end"]


class CSO(eo.Algorithm):
    """The competitive swarm optimiser of Cheng and Jin (2015)."""

    pop_size: int = 100
    phi: float = 0.0

    def init(self, key, evaluator):
        batch, evaluator = evaluator(evaluator.sample(key, self.pop_size))
        return Members.of(batch, evaluator, own=jnp.zeros_like(batch.x)), evaluator

    def step(self, key, swarm, evaluator):
        keys = jax.random.split(key, 3)
        a, b = jax.random.permutation(keys[0], self.pop_size).reshape(2, -1)
        ranks = swarm.order(keys[1], evaluator).ranks()
        winners, losers = jnp.where(ranks[a] < ranks[b], jnp.stack([a, b]), jnp.stack([b, a]))
        x = swarm[losers]
        r = jax.random.uniform(keys[2], (3, *x.shape))
        pull = r[1] * (swarm[winners] - x) + self.phi * r[2] * (swarm.x.mean(axis=0) - x)
        velocity = r[0] * swarm.own[losers] + pull
        batch, evaluator = evaluator(x + velocity)
        return swarm.updated(losers, batch, evaluator, own=velocity), evaluator


def test_cso_is_one_screen_of_public_parts():
    result = eo.solve(suites.get("classic/sphere", dim=30, shift=1), CSO(), max_evals=60_000)
    assert result.f < 1e-10
    assert result.generations == (60_000 - 100) // 50


class Tagged(eo.Algorithm):
    """Each member carries a copy of its own point."""

    def init(self, key, evaluator):
        batch, evaluator = evaluator(evaluator.sample(key, 40))
        return Members.of(batch, evaluator, own={"x": batch.x}), evaluator

    def step(self, key, members, evaluator):
        def make(key, rows):
            x = members[rows] * draw.uniform(key, rows)
            return x, {"x": x}

        size = eo.operators.linear_size(40, 4, evaluator)
        members, _ = members.shrunk(key, size, evaluator)
        members = jax.lax.cond(
            evaluator.generation % 3, lambda: members, lambda: members.sorted(key, evaluator)
        )
        trials, evaluator = members.trials(key, make, evaluator)
        contest = members.contest(key, trials, evaluator)
        return members.replaced(trials, contest, evaluator, own=trials.notes)[0], evaluator


@pytest.mark.parametrize("runs_at_once", [1, pytest.param(2, marks=slow)])
def test_a_members_own_state_follows_it(runs_at_once):
    def record(state):
        is_alive = jnp.arange(40)[:, None] < state.size
        return jnp.where(is_alive, jnp.abs(state.own["x"] - state.x), 0).max(), state.size

    result = eo.solve(SPHERE, Tagged(), max_evals=2000, record=record, runs_at_once=runs_at_once)
    assert result.records[0].max() == 0
    assert result.records[1][0, -1] == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eo.chain(("de", 0.5), ("ga", 0.6)), "add up to 1"),
        (lambda: eo.chain(("de", 0.5), "ga"), "give each stage"),
        (lambda: eo.chain("de"), "two stages"),
        (lambda: eo.DE(cr=optax.linear_schedule(0.5, 1.5, 1)), "the schedule of cr"),
        (lambda: eo.DE(cr={"name": "lineal"}), "linear"),
        (lambda: eo.DE(cr=lambda: 1), "must be a number, or a function"),
        (lambda: eo.get_algorithm("lshade", archive_rate=lambda t: t), "no schedule"),
    ],
)
def test_mistakes_are_explained(make, message):
    with pytest.raises(eo.InputError, match=message):
        make()
