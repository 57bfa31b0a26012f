from etlasso._common.aliases import Array, Floats
from etlasso._families.loss import Loss

class BinomialLoss(Loss):
    def __init__(self, y: Array, weight: Floats) -> None: ...
