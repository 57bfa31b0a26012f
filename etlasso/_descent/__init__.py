"""The parts that solve one lambda on the working set. `etlasso._cd` drives them."""
