"""What the columns of a CSV file mean."""

import re

from evojax_opt.errors import InputError, brief

# Where a file has several names for one meaning, the first name here wins, and others clash.
_NAMES = {
    "problem": "problem function func fun fn fid funcid functionid functionno problemname "
    "funktion fonction funcion",
    "suite": "suite",
    "dim": "dim d dimension dimensions dims dimensionen",
    "instance": "instance iid",
    "algorithm": "algorithm alg algo method optimizer optimiser solver algorithmname "
    "algorithmus algorithme algoritmo",
    "max_evals": "maxevals maxfes maxfe maxevaluations budget",
    "run": "run trial runid runno runnumber repetition rep lauf",
    "seed": "seed",
    "f": "f fx fitness objective bestf fbest bestfitness",
    "error": "error err finalerror besterror errorvalue fehler erreur",
    "value": "value result",
    "violation": "violation constraintviolation violations constraintviolations totalviolation "
    "viol cv maxcv constrviolation",
    "feasible": "feasible isfeasible feas feasibility",
    "evals": "evals evaluations fes nfe nfev nfes nevals fevals numevals functionevaluations",
    "evals_to_best": "evalstobest",
    "evals_to_target": "evalstotarget",
    "status": "status",
    "mean": "mean average avg meansd meanstd",
    "deviation": "sd std stdev stddev deviation standarddeviation",
    "runs": "runs n count nruns numberofruns",
    "median": "median",
    "best": "best",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_STATISTICS = ("mean", "deviation", "median", "best")
_QUANTITIES = {"error": "error", "err": "error", "f": "f", "fitness": "f"}
# As in "mean error" and "f_sd".
_QUALIFIED = {
    joined: (meaning, quantity)
    for meaning in _STATISTICS
    for name in _NAMES[meaning].split()
    for word, quantity in _QUANTITIES.items()
    for joined in (name + word, word + name)
}
_HARMLESS = ("satisfied", "generations", "unchargedevals", "source", "worst", "time", "seconds")
# Words that may tell of feasibility, such as "infeasible", "CV_sum" and "g1".
_OF_CONSTRAINTS = re.compile(
    r"feas|viol|constr|penal|satisf|valid(?!at)|zul(ä|ae)ssig|verletz|factib|faisab|admiss|restri"
    r"|(?<![a-z])(mean|avg|sum|total|best|final|min|max)?cv(sum)?(?![a-z])|^(con|[gh])[\W_]*\d*\W*$"
)
_FEASIBILITY = {"violation", "feasible"}
_VALUES = {"f", "error", "value", "mean"}


def _key(name: str) -> str:
    key = re.sub(r"[\W_]", "", name.casefold())
    # As in "mean error (SD)".
    return re.sub(r"^(mean(?:error|f))(?:sd|std)$", r"\1", key)


def unread(header: list[str], columns: dict[str, int]) -> dict[int, str]:
    """The named columns that were not understood, by their places."""
    names = {place: name for place, name in enumerate(header) if place not in columns.values()}
    return {
        place: name for place, name in names.items() if (key := _key(name)) and key not in _MEANINGS
    }


def is_harmless(name: str) -> bool:
    """Whether the column is known not to tell apart what would be pooled."""
    return _key(name) in _HARMLESS


def header_merit(fields: list[str]) -> int:
    """How many kinds of column a row names; 0 unless one of them holds results."""
    keys = [_key(field) for field in fields]
    meanings = {_MEANINGS.get(key) or _QUALIFIED.get(key, [None])[0] for key in keys} - {None}
    return len(meanings) if meanings & _VALUES else 0


def columns_of(header: list[str]) -> tuple[dict[str, int], str | None]:
    """The place of each column by its meaning, and the quantity that the statistics name."""
    keys = [_key(name) for name in header]
    has_means = any("mean" in (_MEANINGS.get(key), _QUALIFIED.get(key, [None])[0]) for key in keys)
    found: dict[str, list[int]] = {}
    quantities = set()
    for place, key in enumerate(keys):
        meaning = _MEANINGS.get(key)
        if has_means and key in _QUALIFIED:
            meaning, quantity = _QUALIFIED[key]
            quantities.add(quantity)
        if meaning:
            found.setdefault(meaning, []).append(place)
    if len(quantities) > 1:
        raise InputError("it has statistics of both errors and f; keep the columns of one")
    columns = {}
    for meaning, places in found.items():
        first_name = _NAMES[meaning].split()[0]
        chosen = [place for place in places if keys[place] == first_name] or places
        if len(chosen) > 1:
            names = " and ".join(brief(header[place]) for place in chosen[:2])
            raise InputError(f"the columns {names} both give the {meaning}; remove or rename one")
        columns[meaning] = chosen[0]
    # Papers head the column of functions with F.
    is_spare = "f" in columns and "problem" not in columns and columns.keys() & (_VALUES - {"f"})
    if is_spare and (has_means or header[columns["f"]] == "F"):
        columns["problem"] = columns.pop("f")
    for name in () if columns.keys() & _FEASIBILITY else unread(header, columns).values():
        if _OF_CONSTRAINTS.search(name.casefold()):
            raise InputError(
                f"the column {brief(name)} may tell which runs are feasible, but is unknown. "
                "Add a column violation (0 if feasible) or feasible (true or false), or remove it"
            )
    return columns, next(iter(quantities), None)
