from etlasso._cd import Descent
from etlasso._descent.solved_path import SolvedPath, StopRules
from etlasso._descent.working_set import WorkingSet
from etlasso._designs.sharing import Reads
from etlasso._kkt.check import KKTCheck

class Walk:
    def __init__(
        self, descent: Descent, working_set: WorkingSet, check: KKTCheck, max_iter: int
    ) -> None: ...
    def run(
        self, solved: SolvedPath, rules: StopRules, halting: list[int], later: list[int]
    ) -> Reads[tuple[int, str | None]]: ...
