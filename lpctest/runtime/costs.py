"""Every guess at what work costs, in seconds on one core of a recent processor.

They size chunks, and keep small jobs in one thread, so they need only be right to a factor of a few. None chooses a
p-value's method. The passes' costs pick the route of `approximate=True`, and `gram_labelling` picks between two sums
that differ only by rounding.
"""

WORTH_THREADS = 1.5e-3
WORTH_PRANGE = 5.0  # its driver has to be compiled or loaded first, and its threads wait between chunks
CHUNK = 0.02  # long enough to hide Python's overhead, and short enough to share out and to interrupt
LONG_CHUNK = 0.05
WORST_CHUNK = 0.5
WORTH_A_WARNING = 60.0

ANGLE = 4e-10
SAMPLED_ANGLE = 4e-10
LABELLED_PAIR = 3e-11
STEP = 5e-9  # to permute one non-zero value of a column; filling a cell of its table takes three
SHUFFLED_ROW = 2e-9
CONTRAST_ROW = 1e-9
SCORED_ROW = 6e-9
SHARED_STEP = 2.5e-10  # of one column, under a permutation that many share
SUBJECT_PASSES = 10  # what the subjects' weights and variances cost, in passes over them
PROJECTED_ROW = 3e-8  # to project and rank it, for one direction
RANK_PRODUCT_ROW = 3e-8
RANK_DISTANCE = 2e-10
CENTRED_VALUE = 2e-9
TRIPLE_IN_TRACE = 1e-11
DENSE_CELL, SPARSE_CELL, DASK_CELL = 1e-8, 3e-8, 1.5e-8  # to sort and scan
CELL_UNDER_DESIGN = 6e-8
COLUMN_PVALUE = 2e-5


def angle_from_coordinates(n_columns: int) -> float:
    return 3e-9 + 3e-10 * n_columns


def squared_distance(n_columns: int) -> float:
    """From a product."""
    return 3e-9 + 4e-11 * n_columns


def exact_pass(n: int, n_columns: int) -> float:
    """For the statistic of two equal classes, which is the most that the labels can make it cost."""
    return n**2 / 2 * (n / 4 * ANGLE + squared_distance(n_columns))


def sampled_pass(n: int, n_columns: int, n_vertices: int) -> float:
    return n**2 / 2 * (n_vertices * SAMPLED_ANGLE + squared_distance(n_columns))


def projected_test(n: int, n_columns: int, n_directions: int) -> float:
    """With the matrix of a subsample, for the null distribution."""
    seen = min(n, 2048)
    return (
        n_directions * (n * (PROJECTED_ROW + 3e-10 * n_columns) + RANK_DISTANCE * seen**2) + TRIPLE_IN_TRACE * seen**3
    )


def distance(n_columns: int) -> float:
    return 5e-9 + 2e-10 * n_columns


def weighted_chi2_tail(n_weights: int) -> float:
    return 1e-5 + 1e-6 * n_weights


def column_labelling(n: int, n_classes: int) -> float:
    return 2e-9 * (n + n_classes)


def gram_labelling(n: int, distinct_rows: int, n_classes: int) -> tuple[float, float]:
    """By matrix products, and by pairs of classmates."""
    passes = 1 if n_classes == 2 else n_classes
    return passes * (2.2e-11 * (16 * -(-distinct_rows // 16)) ** 2 + 1e-9 * n), 4e-10 * n**2 / n_classes + 6e-9 * n


def group_of_columns(n: int, by_angles: bool) -> float:
    return 3e-4 + (2e-10 * n**3 if by_angles else 5e-9 * n**2)


def label_column(per_labelling: float) -> float:
    return 2e-4 + 20 * per_labelling
