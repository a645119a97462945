import numpy as np
import pytest

import evojax_opt as eo

pytestmark = pytest.mark.slow
BOX = [(-5, 5)] * 3


def bowl(x):
    return np.sum((x - 1) ** 2)


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda f, random: f + random.normal(), 0.05),
        (lambda f, random: f * np.exp(random.normal()), 1e-4),
        (lambda f, random: f + 100 * (random.random() < 0.2) * random.standard_cauchy(), 1e-4),
    ],
)
def test_the_answer_is_far_better_than_the_noise(noise, most):
    random = np.random.default_rng(0)
    answers = (
        eo.minimize(lambda x: noise(bowl(x), random), BOX, max_evals=5000, seed=seed).x
        for seed in range(3)
    )
    assert np.median(list(map(bowl, answers))) < most


@pytest.mark.parametrize("budget", [300, 3000])
@pytest.mark.parametrize("in_the_objective", [0, 0.1])
def test_a_noisy_inequality_holds_on_average(budget, in_the_objective):
    random = np.random.default_rng(0)
    limit = {"type": "ineq", "fun": lambda x: 1 - x.sum() + random.normal(0, 0.1)}
    for seed in range(5):
        found = eo.minimize(
            lambda x: bowl(x) + random.normal(0, in_the_objective),
            BOX,
            limit,
            max_evals=budget,
            seed=seed,
        )
        assert found.success
        assert found.x.sum() <= 1
        assert bowl(found.x) < 4 / 3 + (0.3 if budget > 1000 else 1)
