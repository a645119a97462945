"""What each main algorithm takes to compile, and for an evaluation. Prints Markdown."""

import evojax_opt as eo
import evojax_suites as suites

_ALGORITHMS = ("de", "ga", "htga", "lshade", "cmaes", "de-locos")
_BUDGETS = {30: 300_000, 100: 300_000, 1000: 100_000}
# Each of its evaluations costs D^2.
_CMAES_BUDGETS = {30: 100_000, 100: 50_000, 1000: 2000}
_RUNS = 4


def main() -> None:
    print(f"| algorithm | {' | '.join(f'D = {dim}' for dim in _BUDGETS)} | compiling, s |")
    print(f"|---|{'--:|' * (len(_BUDGETS) + 1)}")
    for name in _ALGORITHMS:
        costs, compiling = [], []
        for dim, budget in (_CMAES_BUDGETS if name == "cmaes" else _BUDGETS).items():
            problem = suites.get("classic/rosenbrock", dim=dim)
            compiling.append(eo.solve(problem, name, max_evals=1).compile_seconds)
            result = eo.solve(problem, name, max_evals=budget, runs=_RUNS)
            costs.append(f"{result.run_seconds / result.evals.sum() * 1e9:,.0f}")
        seconds = f"{min(compiling):.1f} to {max(compiling):.1f}"
        print(f"| `{name}` | {' | '.join(costs)} | {seconds} |", flush=True)


if __name__ == "__main__":
    main()
