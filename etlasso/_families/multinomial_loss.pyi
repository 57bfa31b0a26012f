from etlasso._common.aliases import Floats, Indices
from etlasso._families.loss import Loss

class MultinomialLoss(Loss):
    def __init__(self, label: Indices, weight: Floats, n_classes: int) -> None: ...
