from etlasso._common.aliases import Floats
from etlasso._families.loss import Loss

class CoxLoss(Loss):
    def __init__(self, time: Floats, event: Floats, weight: Floats) -> None: ...
