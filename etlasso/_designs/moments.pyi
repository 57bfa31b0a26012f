from etlasso._common.aliases import Floats

def standardise(
    origin: Floats,
    shift: Floats,
    square: Floats,
    rounding: Floats,
    centred: bool,
    standardize: bool,
) -> Floats: ...
