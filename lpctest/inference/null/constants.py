"""The constants that choose a method or move a p-value. Each group names its study in `benchmarks/calibration/`."""

LEVEL = 0.05  # at which a summary, a warning or a stopping rule takes a result to be significant

# When permutations stop (counts, screening).
ENOUGH_EXCEEDANCES = 40  # stopping here leaves a p-value a relative standard error of 16%
USUAL_PERMUTATIONS = 9999  # the most for a single test by default, and for a group of columns or a column of labels
FIRST_ROUND = 256  # of permutations, which settles five null tests in six before any tail approximation is worked out
MOST_ENUMERATED = 20_000  # past these, random permutations that stop early are the cheaper
# The most permutations in a screen, by default. Few units need the most, since their tail approximation is the poorest.
COLUMN_LABELS = 500_000  # permutations times units, for a single column or for a pilot
FEWEST_COLUMN_PERMUTATIONS = 1999  # its floor must lie well below a false discovery rate's usual threshold
UNTIED_FACTOR = 10  # times as many for untied columns, which share one set, and so its Monte Carlo error
PERMUTATIONS_PER_TEST = 100  # for each test that is adjusted over, so that the smallest p-value survives that

# Where the asymptotic distribution fits (size).
FEWEST_ROWS = 100  # with fewer, the permutations are too coarse for a smooth curve
FEWEST_INFORMATIVE_ROWS_IN_A_CLASS = 8
LARGEST_SQUARED_SKEWNESS = 0.012
MOST_DILUTION = 3  # of the rarest class's squared skewness by the others, since far out it rules alone
SMALLEST_COUNT_VARIANCE = 60  # for a column of two values, whose statistic moves in steps
ROWS_SEEN_PER_KURTOSIS = 400  # where the distribution is estimated from a subsample
FEWEST_ROWS_FOR_F = 20  # for the F distribution of the correlation ratio
FEWEST_ROWS_FOR_OMNIBUS = 10_000  # its asymptotic p-value is only a bound, so it is kept for very large samples
LIGHT_TIES = 1e-4  # Σ(m³ − m)/n³, which is about the share by which ties move the eigenvalues

# Where that for blocks fits: limits on each class's sum of scores (designs).
LEAST_BLOCK_VARIANCE = 2.0
LARGEST_BLOCK_SKEWNESS = 0.25
LARGEST_BLOCK_STEP = 0.12  # in standard deviations

# The general tail approximation (tails, designs).
MARGIN = 2  # without it, p-values were up to 1.7 times too small
SMALL_EFFECTIVE_SIZE = 3  # a sum over this many rows has no smooth tail at all
PILOT_PERMUTATIONS = 1000, 8192  # the fewest and the most, for moments that have no formula
FEWEST_RARE_VALUES = 50  # permutations that put a non-zero value in the rarest class, to show how those vary
FEWEST_RARE_PAIRS = 10  # permutations that put two given rows in the rarest class, for the same in several columns

# The sparse approximation (counts, tails). Values are "non-zero" if they lie outside their column's largest tie.
FEWEST_NONZERO_FOR_SPARSE = 20  # with fewer it is rough, and permutations are cheap
FEW_NONZERO_MARGIN = 100, 40  # a and b of the margin 1 + a/(non-zero values² + b),
FEW_NONZERO_FROM = 1e-3  # which applies in full from this p-value
FAR_MARGIN = 3  # a second margin, which starts at
FAR_FROM = 1e-4  # this p-value, and applies in full from its square
REMOTE_FROM = 1e-12  # beyond this p-value the logarithm shrinks
REMOTE_SHRINKAGE = 0.06  # by this share
