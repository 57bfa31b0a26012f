from etlasso._cd import Descent
from etlasso._common.aliases import Indices
from etlasso._descent.solved_path import SolvedPath, StopRules
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.sharing import Reads
from etlasso._kkt.check import KKTCheck
from etlasso._kkt.estimates import Estimates
from etlasso._kkt.plan import Plan
from etlasso._solver.abreast import Abreast

class Walk:
    def __init__(
        self,
        descent: Descent,
        working_set: WorkingSet,
        estimates: Estimates,
        check: KKTCheck,
        plan: Plan,
        max_iter: int,
        abreast: Abreast | None,
    ) -> None: ...
    def hold(self, groups: Indices) -> None: ...
    def run(
        self, solved: SolvedPath, rules: StopRules, halting: list[int], later: list[int]
    ) -> Reads[tuple[int, str | None]]: ...
