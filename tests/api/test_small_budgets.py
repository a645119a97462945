import numpy as np
import pytest
from scipy import linalg

import evojax_opt as eo
from evojax_opt.search.surrogate import gaussian_process as gp

SPACE = {
    "rate": eo.Real(1e-6, 1, log=True),
    "share": eo.Real(0, 1),
    "layers": eo.Integer(1, 12),
    "unit": eo.Choice(["a", "b", "c", "d"]),
}


def loss(p):
    smooth = (np.log10(p["rate"]) + 2) ** 2 + 5 * (p["share"] - 0.7) ** 2
    return smooth + 0.2 * abs(p["layers"] - 4) + {"a": 1, "b": 2, "c": 0, "d": 0.5}[p["unit"]]


def test_the_model_is_the_textbooks_kriging():
    random, none = np.random.default_rng(0), np.zeros((12, 0))
    x, new = random.normal(size=(2, 12, 2))
    process = gp.Process(gp.Inputs(x, none), np.zeros(0), np.sin(x).sum(axis=1), none)
    means, deviations = process.at(gp.Inputs(new, none), gp.Inputs(x[:0], none[:0]))
    kernel, across = (np.exp(-np.sum((a[:, None] - x) ** 2, axis=2) / 2) for a in (x, new))
    inverse = linalg.inv(kernel + process.nugget * np.eye(12))
    level = inverse.sum(axis=0) @ process.f / inverse.sum()
    variance = (process.f - level) @ inverse @ (process.f - level) / 12
    np.testing.assert_allclose(means[:, 0], level + across @ inverse @ (process.f - level), 1e-5)
    left = 1 - np.sum(across @ inverse * across, axis=1)
    np.testing.assert_allclose(deviations[:, 0], np.sqrt(variance * left), 1e-4)


@pytest.mark.parametrize("at_once", [1, 8])
def test_choices_integers_and_logarithms_are_tuned_with_few_distinct_points(at_once):
    best = []
    for seed in range(3):
        optimizer, points = eo.Optimizer(SPACE, max_evals=80, seed=seed, noisy=False), []
        while not optimizer.done:
            points += (asked := optimizer.ask(at_once))
            optimizer.tell(list(map(loss, asked)))
        assert len({tuple(p.values()) for p in points}) == len(points) == 80
        best.append(optimizer.result().fun)
    assert np.median(best) < 0.02


def test_an_ill_conditioned_valley_is_learnt():
    turn = linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    weights = np.geomspace(1, 1e4, 4)
    found = eo.minimize(lambda x: weights @ (turn @ (x - 1)) ** 2, [(-5, 5)] * 4, max_evals=250)
    assert "Gaussian process" in found.method
    assert found.fun < 1e-5


def test_the_model_finds_a_minimum_on_an_inequality():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    found = eo.minimize(np.sum, [(-5, 5)] * 3, disc, max_evals=120)
    assert found.success
    assert found.fun < -(3**0.5) + 0.01


def test_the_model_leaves_a_region_that_fails():
    def cost(x):
        return np.nan if x[0] < 0.5 else np.sum((x - 2) ** 2)

    assert eo.minimize(cost, [(-5, 5)] * 3, max_evals=100).fun < 1e-3


def test_a_saved_model_goes_on_with_the_same_points(tmp_path):
    optimizer = eo.Optimizer(SPACE, max_evals=60)
    for _ in range(7):
        optimizer.tell(list(map(loss, optimizer.ask(3))))
    optimizer.save(tmp_path / "saved.npz")
    loaded = eo.Optimizer.load(tmp_path / "saved.npz")
    while not optimizer.done:
        points = optimizer.ask(3)
        assert points == loaded.ask(3)
        for each in (optimizer, loaded):
            each.tell(list(map(loss, points)))


@pytest.mark.slow
def test_the_model_gives_way_as_the_budget_grows():
    def method(budget):
        return eo.minimize(lambda x: float(np.sum(x**2)), [(-5, 4)] * 2, max_evals=budget).method

    assert "Gaussian process in a trust region, then auto" in method(600)
    assert "Gaussian" not in method(2000)


@pytest.mark.parametrize("at_once", [1, 4])
def test_an_optimizer_under_the_model_finds_noise_by_itself(at_once):
    random, optimizer = np.random.default_rng(0), eo.Optimizer(SPACE, max_evals=60)
    while not optimizer.done:
        optimizer.tell([loss(p) + random.normal() for p in optimizer.ask(at_once)])
    assert "fresh draws" in optimizer.result().message
