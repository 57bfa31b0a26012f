from etlasso._common.aliases import Floats, Indices

def centre_within(
    columns: Floats,
    block: Indices,
    share: Floats,
    anchors: Indices,
    sizes: Floats,
    rounding: float,
) -> Floats: ...
