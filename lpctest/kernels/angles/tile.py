"""One tile: for 16 × 16 pairs of points, the sums of their angles (Eq. 11) at a run of vertices.

A sum of angles is the argument of a product of complex numbers. They come from squared distances, in the precision of
the scratch array. docs/mathematics.md has the formulas and the limits, under "The cubic pass".
A vertex that coincides with one point of a pair counts π/2, which makes every triangle sum to π.
"""

import math

import numpy as np

from lpctest.arrays import Array, Floats
from lpctest.kernels.jit import inner_kernel, signed
from lpctest.kernels.permutations.random import open_stream
from lpctest.kernels.simd.bits import (
    count_sign_change,
    counted,
    has_quick_inverse_sqrt,
    inverse_sqrt,
    is_double,
    normaliser,
    rough_inverse_sqrt,
    without_sign_of,
)
from lpctest.kernels.simd.lanes import (
    LANES,
    Lanes,
    absolute,
    fma,
    fms,
    fnma,
    in_precision_of,
    like,
    load,
    load_one,
    maximum,
    minimum,
    sqrt,
    store,
    total,
    where_less,
)

TILE = LANES  # the points along each of its sides
STRIP = 16  # vertices between rescalings of the product
# The scratch is in groups of four vectors: one group for each vertex of a strip, one for their largest values,
# and one for each row of a tile.
_GROUP = 4 * LANES
_HALF_LEFT, _OVER_LEFT, _RIGHT, _LENGTH = range(0, _GROUP, LANES)
_REAL, _IMAGINARY, _HALF_TURNS, _ERROR_BOUND = range(0, _GROUP, LANES)
_LARGEST = STRIP * _GROUP
_PRODUCTS = _LARGEST + _GROUP
SCRATCH = _PRODUCTS + LANES * _GROUP
_FLATTEST = 2.0**-50  # the squared sine that a flat triangle is given in double precision
_EARLY_STRIP = 2  # after which a row that is too rough already is given up
_TAN_EIGHTH = math.sqrt(2.0) - 1.0
# Of atan(t)/t in t², from the highest power, to 3e-16 for |t| up to tan(π/8).
_ATAN_FIT = np.polynomial.Chebyshev.interpolate(lambda u: np.arctan(np.sqrt(u)) / np.sqrt(u), 10, [0, _TAN_EIGHTH**2])
_ATAN_SERIES = tuple(_ATAN_FIT.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


@inner_kernel
def argument(real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """The angle of a complex number in the upper half-plane: the nearest number of times π/4, and the rest."""
    across = absolute(real)
    short, long = minimum(across, imaginary), maximum(across, imaginary)
    eighths = where_less(short, long * _TAN_EIGHTH, 0.0, 1.0)
    tangent = fnma(eighths, long, short) / fma(eighths, short, long)
    series = like(tangent, 0.0)
    for coefficient in _ATAN_SERIES:
        series = fma(series, tangent * tangent, coefficient)
    eighths, rest = where_less(across, imaginary, 2 - eighths, eighths), series * tangent
    rest = where_less(across, imaginary, 0 - rest, rest)
    return where_less(real, 0.0, 4 - eighths, eighths), where_less(real, 0.0, 0 - rest, rest)


@inner_kernel
def _prepare_strip(row_sides: Floats, lane_sides: Floats, first: int, count: int, scale: float, scratch: Array) -> None:
    """Write a strip's sides. Past the run's end they are zero, which makes right angles."""
    most_half = most_over = most_right = zero = in_precision_of(scratch, 0.0)
    for step in range(STRIP):
        half_left = right = zero
        if first + step < count:
            half_left = sqrt(like(zero, load(row_sides, (first + step) * LANES) * (scale / 4)))
            right = like(zero, load(lane_sides, (first + step) * LANES) * scale)
        over_left = where_less(0.0, half_left, 0.25 / half_left, 0.0)
        store(scratch, step * _GROUP + _HALF_LEFT, half_left)
        store(scratch, step * _GROUP + _OVER_LEFT, over_left)
        store(scratch, step * _GROUP + _RIGHT, right)
        # A vertex on the row's point is at right angles already. One on the lane's gets a height.
        store(scratch, step * _GROUP + _LENGTH, where_less(0.0, right, right, 1.0))
        most_half, most_over = maximum(most_half, half_left), maximum(most_over, over_left)
        most_right = maximum(most_right, right)
    store(scratch, _LARGEST + _HALF_LEFT, most_half)
    store(scratch, _LARGEST + _OVER_LEFT, most_over)
    store(scratch, _LARGEST + _RIGHT, most_right)


@inner_kernel
def _multiply_strip(scratch: Array, row: int, base: Lanes, linear: Lanes, quadratic: Lanes) -> None:
    """Multiply a strip into a row's product, whose argument is its sum of angles, and add to its doubt.

    Each factor is a lane's point in the complex plane, with the vertex at zero and the row's point on the real axis.
    """
    own = _PRODUCTS + row * _GROUP
    real, imaginary = load(scratch, own + _REAL), load(scratch, own + _IMAGINARY)
    half_turns, lowest = load(scratch, own + _HALF_TURNS), like(real, np.inf)
    for at in range(0, _LARGEST, _GROUP):
        half_left, over_left = load_one(scratch, at + _HALF_LEFT + row), load_one(scratch, at + _OVER_LEFT + row)
        across = fma(load(scratch, at + _RIGHT) - base, over_left, half_left)
        squared_height = fnma(across, across, load(scratch, at + _LENGTH))
        if is_double(across):
            squared_height = maximum(squared_height, load(scratch, at + _LENGTH) * _FLATTEST)
        lowest = minimum(lowest, squared_height)
        if has_quick_inverse_sqrt():
            across, up = across * inverse_sqrt(squared_height), like(real, 1.0)
        else:
            up = sqrt(squared_height)
        real, turned = fms(real, across, imaginary * up), fma(imaginary, across, real * up)
        half_turns, imaginary = count_sign_change(half_turns, imaginary, turned), turned
    # The sum of two finite parts could overflow. Its factor of zero would then hide that, by leaving 0 and not NaN.
    factor = normaliser(maximum(absolute(real), absolute(imaginary)))
    store(scratch, own + _REAL, real * factor)
    store(scratch, own + _IMAGINARY, imaginary * factor)
    store(scratch, own + _HALF_TURNS, half_turns)

    half_left = load_one(scratch, _LARGEST + _HALF_LEFT + row)
    over_left = load_one(scratch, _LARGEST + _OVER_LEFT + row)
    condition = fma(load(scratch, _LARGEST + _RIGHT), over_left, half_left) * rough_inverse_sqrt(lowest)
    store(
        scratch,
        own + _ERROR_BOUND,
        fma(condition, fma(condition, quadratic, linear), load(scratch, own + _ERROR_BOUND)),
    )


@inner_kernel
def multiply_tile(
    row_sides: Floats,
    lane_sides: Floats,
    bases: Floats,
    count: int,
    unit: float,
    linear: float,
    quadratic: float,
    seed: int,
    wanted: int,
    scratch: Array,
) -> int:
    """Find the products of the rows whose bits are `wanted`, and return the bits of those that are exact enough.

    A row's doubt is the mean of linear·κ + quadratic·κ², for the largest condition number κ of each strip. It must stay
    below one.
    """
    strips, zero = (count + STRIP - 1) // STRIP, in_precision_of(scratch, 0.0)
    for at in range(_PRODUCTS, SCRATCH, LANES):
        store(scratch, at, like(zero, at % _GROUP == _REAL))
    for strip in range(strips):
        # Each strip has a random scale, so that equal triangles round differently.
        fraction = signed(open_stream(seed, strip) >> np.uint64(12)) / 2.0**52
        scale = (1 + fraction) * math.sqrt(0.5) / unit
        _prepare_strip(row_sides, lane_sides, strip * STRIP, count, scale, scratch)
        for row in range(LANES):
            if wanted >> row & 1:
                base = like(zero, load(bases, row * LANES) * scale)
                _multiply_strip(scratch, row, base, like(zero, linear), like(zero, quadratic))
        for row in range(LANES if strip + 1 == strips or strip == _EARLY_STRIP else 0):
            own, own_bases = _PRODUCTS + row * _GROUP, load(bases, row * LANES)
            size = load(scratch, own + _REAL) + load(scratch, own + _IMAGINARY)
            error_bound = fma(size, 0.0, load(scratch, own + _ERROR_BOUND))  # NaN if the product has overflowed
            # A pair of equal rows has no angle, and so no doubt.
            if not total(where_less(0.0, own_bases, like(own_bases, error_bound), 0.0)) < strips * LANES:
                wanted &= ~(1 << row)
        if not wanted:
            break
    return wanted


@inner_kernel
def angles_of_row(scratch: Array, row: int, bases: Lanes, count: int) -> Lanes:
    """Its sums of angles, from its finished product, in double precision."""
    own, padding = _PRODUCTS + row * _GROUP, -count % STRIP
    real, imaginary = load(scratch, own + _REAL), load(scratch, own + _IMAGINARY)
    eighths, rest = argument(without_sign_of(real, imaginary), absolute(imaginary))
    eighths = fma(counted(load(scratch, own + _HALF_TURNS)), 4, eighths) - 2 * padding
    return where_less(0.0, bases, fma(like(bases, eighths), math.pi / 4, like(bases, rest)), 0.0)
