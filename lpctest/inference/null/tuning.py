"""Every constant that chooses a method or moves a p-value. Each group names its study in `benchmarks/calibration/`."""

from typing import NamedTuple

from lpctest.inference.null.pvalues import Method

# Where the limit law fits (size).
FEWEST_ROWS = 100
FEWEST_INFORMATIVE_ROWS_IN_A_CLASS = 8
LARGEST_SQUARED_SKEWNESS = 0.012
MOST_DILUTION = 3  # of the rarest class's squared skewness by the others, since far out it rules alone
SMALLEST_COUNT_VARIANCE = 60  # for a column of two values, whose statistic moves in steps
ROWS_SEEN_PER_KURTOSIS = 400  # where the law comes from a subsample
FEWEST_ROWS_FOR_THE_F_LAW = 20
LIGHT_TIES = 1e-4  # Σ(m³ − m)/n³, which is about the share by which ties move the eigenvalues

# Where the law for blocks fits: limits on each class's sum of scores (designs).
LEAST_BLOCK_VARIANCE = 2.0
LARGEST_BLOCK_SKEWNESS = 0.25
LARGEST_BLOCK_STEP = 0.12  # in standard deviations

# The cautious laws (tails, designs).
MARGIN = 2  # without it they were up to 1.7 times too small
FEW_CARRYING_ROWS = 3  # a sum over this many rows has no smooth tail at all
PILOT_LABELS = 500_000  # relabellings times units, for a law that comes from the mean and variance of some draws
FEWEST_PILOT_DRAWS = 1000
MOST_PILOT_DRAWS = 8192
FEWEST_RARE_VALUES = 50  # draws that put one of a column's stored values in the rarest class, to show their spread
FEWEST_RARE_PAIRS = 10  # draws that put two given rows in the rarest class, for the same in several columns

# The sparse law's margins (counts). It is too small at worst where few rows are stored, and far out.
FEW_STORED_GAIN = 100  # the first margin is 1 + gain/(stored² + offset)
FEW_STORED_OFFSET = 40
FEW_STORED_FROM = 1e-3  # the p-value from which that applies in full
FAR_MARGIN = 3
FAR_FROM = 1e-4  # it is reached at the square of this p-value
REMOTE_FROM = 1e-12  # beyond this p-value the logarithm shrinks,
REMOTE_SHRINKAGE = 0.06  # by this share
# It is as close as permutations unless a column has few levels, or has few stored rows and a small p-value.
FEW_LEVELS = 16
FEW_STORED = 200
SMALL_PVALUE = 0.1

# How many relabellings (screening).
ENOUGH_HITS = 40  # stopping here leaves a p-value a relative standard error of 16%
CLOSE_HITS = 100  # and here of 10%, which is what it takes to improve on a close law
FEW_HITS = 10  # with fewer, one of many single tests draws more
MOST_SHARING = (
    10  # tests that share their draws share their errors too, so they wait for up to this many times the hits
)
FIRST_DRAWS = 256  # before a costly law is worked out
FREE_DRAWS = 1000  # in a screen, outside its budget
DEFAULT_DRAWS = 9999  # where permutations do all the work, no test is stopped short of a single test's default
FULL_SHARES = 4  # and the budget is this many times `n_resamples`
DEEPER = 10  # times `n_resamples`, for a single test without a hit
DRAWS_PER_TEST = 100  # for each of the tests that are adjusted together, so that a p-value can survive that
MOST_LISTED = 20_000  # past these, random relabellings that stop early are cheaper than a list of all
MOST_LISTED_LABELS = 2**21  # relabellings times units
QUICKLY_LISTED = 600  # steps to list a column's tables, which is what its law costs

# The budget, in seconds of `runtime/costs.py` (screening, counts).
SECONDS_FOR_A_TEST = 5.0
SECONDS_FOR_VIEWS = 30.0  # that an omnibus test may relabel for, where its views have laws that fit
SECONDS_FOR_OWN_DRAWS = 0.1  # divided among a screen's features that cannot share their draws
NEAR = 3.0  # a p-value within this factor of the adjustment's threshold
NEAR_WORTH = 30.0  # is worth this many others
EXACT_WORTH = 4.0  # and an exact p-value this many sampled ones
PATIENCE = 2  # times the draws that a close law expects


class FarLaw(NamedTuple):
    """How far to trust a law for the p-values that relabellings do not reach, and what to spend on replacing it."""

    method: Method
    is_close: bool  # or else only a cautious bound
    hits_worth_drawing: float  # draws are made if the law expects at least this many hits of them
    seconds: float  # of a screen's budget
    seconds_per_test: float  # added to it
    seconds_for_few: float = 0.0  # divided by the number of tests, so that a few go as deep as single tests do


SPARSE_LAW = FarLaw(Method.SPARSE, True, 10, 0.006, 2.5e-7)
SHORT_SPARSE_LAW = SPARSE_LAW._replace(seconds_per_test=2.5e-5)  # it is rougher in short columns,
SHORT = 64  # of up to this many rows
BLOCK_LAW = FarLaw(Method.TAIL, False, 0.01, 0.03, 5e-6)
TAIL_LAW = FarLaw(Method.TAIL, False, 1, 0.2, 1e-5, SECONDS_FOR_A_TEST)
