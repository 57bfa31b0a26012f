from etlasso._common.aliases import Floats

def expect(
    rows: Floats, mean: Floats, precision: Floats, weight: Floats
) -> tuple[Floats, Floats]: ...
