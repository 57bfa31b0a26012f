from etlasso._common.aliases import Floats, Indices
from etlasso._families.loss import Loss

class LevelledLoss(Loss):
    def __init__(self, moving: Loss, frozen: Loss, block: Indices, first_level: Floats) -> None: ...
    @property
    def levels(self) -> Floats: ...
