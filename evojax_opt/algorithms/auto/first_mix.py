"""The searches of revision 1 of `auto`, so that an `Optimizer` saved then keeps their states."""

from evojax_opt.algorithms.auto import choice
from evojax_opt.algorithms.auto.deferred import Deferred
from evojax_opt.algorithms.auto.portfolio import Member
from evojax_opt.algorithms.auto.scan import Scan
from evojax_opt.algorithms.restart import Restart
from evojax_opt.algorithms.strategies.cmaes import CMAES
from evojax_opt.core.problem import AnyProblem


class _DeferredCMAES(Deferred, CMAES):
    pass


class FirstMix(choice.Auto):
    """They take turns by today's rules. Such an `Optimizer` had neither noise nor derivatives."""

    def _members(self, problem: AnyProblem) -> list[Member]:
        dim, is_constrained = problem.dim, choice.has_constraints(problem)
        if problem.variables == "binary":
            return super()._members(problem)
        members = []
        if problem.variables != "integer":
            members.append(choice.descent(problem, False, suits_sqp=dim <= choice.MEDIUM))
        if is_constrained:
            return members + choice.constrained(problem, False)
        is_small = dim <= choice.SMALL
        if dim <= choice.MEDIUM:
            restarts = Restart(inner=_DeferredCMAES(doublings=6 if is_small else 3))
            members.append(Member("CMA-ES with restarts", restarts, 4 if is_small else 1))
        members.append(Member("coordinate search", Scan(), 0.5 if is_small else 2))
        return [*members, choice.lshade(dim, 1.5 if problem.variables == "real" else 6)]
