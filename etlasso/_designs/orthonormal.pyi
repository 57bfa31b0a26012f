from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.block import Block

def grams(block: Block, starts: Indices, weight: Floats, means: Floats) -> Floats: ...
def orthonormalise(
    block: Block, starts: Indices, weight: Floats, means: Floats, scale: Floats
) -> tuple[Floats, Mask]: ...
