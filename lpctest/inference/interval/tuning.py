"""The interval's fitted constants. `python -m benchmarks.calibration tuning` fits them."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """docs/mathematics.md says where each one enters."""

    least_noise: float = 0.25  # caps the slope, where a negative estimate would divide by nearly 0
    unseen_rows: float = 2  # the weight of the slope that a misplaced row would give tied classes
    rare_share: float = 0.8  # of the null's lower limit; an estimate below that is treated as if it were there


TUNING = Tuning()
