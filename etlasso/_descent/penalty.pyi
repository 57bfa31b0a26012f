from typing import NamedTuple

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.reader import Scaling

TIE: float

class Weights(NamedTuple):
    l1: Floats
    l2: Floats
    positive: Mask
    width: Indices

class ElasticNet:
    factors: Floats
    positive: Mask
    negative_weights: Floats
    has_signs: bool
    def __init__(self, factors: Floats, positive: Mask, l1_ratio: float) -> None: ...
    def weights(
        self, which: Indices, scaling: Scaling, ranks: Indices | int, starts: Indices
    ) -> Weights: ...
    def score_factors(self, scaling: Scaling, ranks: Indices | int) -> Floats: ...
    def squared_strengths(
        self, slopes: Floats, which: Indices | slice, starts: Indices
    ) -> Floats: ...

def unpenalised(allowed: Mask, ridged: Mask, positive: Mask) -> Weights: ...
def makes_redundant(
    weights: Weights, first: int, later: int, same_sign: bool, wins_ties: bool
) -> bool: ...
