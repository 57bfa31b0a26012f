from etlasso._common.aliases import Floats
from etlasso._families.loss import Loss
from etlasso._families.risk_sets import RiskSets

class CoxLoss(Loss):
    def __init__(self, sets: RiskSets, event: Floats, weight: Floats, efron: bool) -> None: ...
    def log_hazards(self, eta: Floats) -> Floats: ...
