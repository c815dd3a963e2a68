"""Every private name that a test uses. When one moves inside the package, only this file changes."""

# ruff: noqa: F401

from lpctest import limits
from lpctest.adjustment import flips, observe_sample, subjects
from lpctest.adjustment.residuals import Residuals, robust_residuals
from lpctest.cli.loading import load_dataset
from lpctest.cli.parser import parse_arguments
from lpctest.cli.readers import content
from lpctest.cli.readers.content import decode
from lpctest.cli.readers.dialects import arff_grid
from lpctest.design import Design, DesignArguments
from lpctest.design.hypothesis import read_hypothesis
from lpctest.design.notation import parse_formula
from lpctest.design.study import read_sample
from lpctest.design.terms import Terms, class_contrasts
from lpctest.design.units import independent_units
from lpctest.estimators import coordinates
from lpctest.estimators.measures import GINI, KERNEL_GINI, LPC, MEASURES
from lpctest.geometry import (
    EXACT,
    Route,
    Sampling,
    angles,
    exact,
    exact_geometry,
    observe,
    products,
    projections,
    sums,
    vertex_matrix,
    vertices,
)
from lpctest.geometry.base import Moments, Ranks
from lpctest.geometry.column import ranks_of
from lpctest.geometry.distances import CentredRows
from lpctest.geometry.exact import pair_angles
from lpctest.geometry.matrix import CentredGram
from lpctest.geometry.products import Within, sum_by
from lpctest.geometry.projections import draw_frames
from lpctest.geometry.scores import Scores
from lpctest.inference import interval, spread
from lpctest.inference.interval import influence_values
from lpctest.inference.interval.confidence_limits import IntervalModel
from lpctest.inference.interval.error_model import CHI2_SKEWNESS, TUNING, ErrorModel
from lpctest.inference.interval.independent_rows import (
    _imbalance,
    cells_of,
    jackknife,
    jackknife_of_cells,
    measure_errors,
)
from lpctest.inference.interval.layout import Layout, response_of
from lpctest.inference.interval.under_design import _regress, errors_under_design
from lpctest.inference.multiplicity import adjusted
from lpctest.inference.null import constants
from lpctest.inference.null.asymptotic import (
    chi2_fits,
    label_skewness,
    null_distribution,
    permutation_mean,
    permutation_variance,
)
from lpctest.inference.null.geometry_tests import geometry_test
from lpctest.inference.null.permutations import Permutations, null_statistics
from lpctest.inference.null.pvalues import NEVER, Counts, Method, from_logs
from lpctest.inference.null.sorted_columns import ColumnFormulas, ColumnStreams
from lpctest.inference.null.statistics import flipped_statistics
from lpctest.inference.null.tails import log_tail_of_geometry, log_tail_of_pilot
from lpctest.inference.null.weighted_chi2 import FINE, QUICK, log_upper_tail
from lpctest.inference.results import format_pvalue
from lpctest.kernels.distributions.components import describe_nonzero
from lpctest.kernels.ranks.sorting import sort_segments
from lpctest.messages import render, text_of
from lpctest.runtime import costs, lazy
from lpctest.runtime.jobs import Job
from lpctest.runtime.options import current
from lpctest.sample import points, storage
from lpctest.sample.labels import encode_labels
from lpctest.sample.points import Points
from lpctest.screening import driver
