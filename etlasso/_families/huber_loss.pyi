from etlasso._common.aliases import Floats
from etlasso._families.loss import Loss

class HuberLoss(Loss):
    def __init__(self, y: Floats, weight: Floats, clip: float) -> None: ...
