from etlasso._common.aliases import Array, Floats, Indices
from etlasso._families.loss import Loss

class ConditionalLoss(Loss):
    def __init__(self, y: Array, weight: Floats, block: Indices) -> None: ...
