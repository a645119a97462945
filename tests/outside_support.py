"""Study problems, and a short way to read results for them."""

import evojax_suites as suites
from evojax_opt.studies.outside import StudyProblem, read_results


def problem(name, dim=30, optimum=0.0, *, label=None, budgets=(1000,), maximize=False, **options):
    return StudyProblem(label or name, name, dim, options, optimum, 1e-8, maximize, set(budgets))


def real(name, dim):
    """One that can be evaluated."""
    given = suites.get(name, dim=dim)
    return problem(name, dim, given.optimum)._replace(given=given)


def cec2017(*numbers, dim=30, **more):
    return [problem(f"cec2017/f{number}", dim, 100.0 * number, **more) for number in numbers]


def read(folder, content, problems, algorithms=(), **keys):
    data = content if isinstance(content, bytes) else content.encode()
    (folder / "theirs.csv").write_bytes(data)
    return read_results([{"file": "theirs.csv", **keys}], folder, problems, algorithms)


def errors_of(outside):
    return {(cell.problem, cell.algorithm): cell.result.error.tolist() for cell in outside.cells}


def notes_with(outside, words):
    return [note for note in outside.notes if words in note]
