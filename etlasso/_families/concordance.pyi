from etlasso._common.aliases import Floats, Indices, Mask

def concordance(
    risks: Floats,
    weight: Floats,
    start: Floats | None,
    stop: Floats,
    died: Mask,
    stratum: Indices,
) -> Floats: ...
