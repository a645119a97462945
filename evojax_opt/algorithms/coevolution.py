"""The cooperative algorithms that Aguilar-Justo (2019) compares with."""

from typing import Annotated, Any

from evojax_opt.algorithms.cooperative import Collaborators, Cooperative, Regroup
from evojax_opt.algorithms.differential.sansde import SaNSDE
from evojax_opt.algorithms.genetic.ga import GA
from evojax_opt.core.algorithm import ALGORITHMS
from evojax_opt.core.options import PositiveCount
from evojax_opt.decomposition.grouping import GroupingChoice
from evojax_opt.decomposition.random_groups import RandomGroups
from evojax_opt.decomposition.viic import VIIC

_GA, _SANSDE = GA(pop_size=50), SaNSDE(pop_size=56)
_SINGLES, _HALVES, _VIIC = RandomGroups(size=1), RandomGroups(count=2), VIIC(wait_for_feasible=True)


@ALGORITHMS.register("ccga")
class CCGA(Cooperative):
    """The cooperative GA of Potter and De Jong (1994): a species for each variable."""

    inner: Annotated[Any, ALGORITHMS] = _GA
    grouping: GroupingChoice = _SINGLES
    inner_generations: PositiveCount = 1
    regroup: Regroup = "never"


@ALGORITHMS.register("derg")
class DERG(Cooperative):
    """Cooperative DE on two random groups, drawn anew for each generation."""

    revision = 2

    grouping: GroupingChoice = _HALVES
    inner_generations: PositiveCount = 1
    regroup: Regroup = "always"
    collaborators: Collaborators = None


@ALGORITHMS.register("deviic")
class DEVIIC(Cooperative):
    """Cooperative DE on two groups from VIIC (Sayed et al., 2015), found anew when it stalls."""

    revision = 2

    grouping: GroupingChoice = _VIIC
    inner_generations: PositiveCount = 50
    collaborators: Collaborators = None


@ALGORITHMS.register("cc-sansde")
class CCSaNSDE(Cooperative):
    """Cooperative SaNSDE on the groups that DG2 finds."""

    inner: Annotated[Any, ALGORITHMS] = _SANSDE
    grouping: GroupingChoice = "dg2"
    inner_generations: PositiveCount = 50
    regroup: Regroup = "never"
