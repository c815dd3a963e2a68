"""The statistic: Eq. 15 of the paper.

    LPC = (Ŝ₁ − Ŝ₂) / (Ŝ₁ + πŜ₃)

Ŝ₁ is the mean angle of all pairs of rows (Eq. 12), Ŝ₂ that of pairs within a class (Eq. 13), and Ŝ₃ the share of pairs
that are tied (Eq. 14). Each geometry has its own way to those sums:

- `angles.angle_sums` adds up the angles themselves (Eq. 11).
- `column.rank_sums` takes them from the ranks of one column (Eqs. 19–21).
- `projections.projected_sums` averages the one-column sums over random directions (Eq. 3).

The same ratio is the inner product ⟨G, W⟩, which is how `Geometry.statistics` scores many labellings at once.
"""

from typing import NamedTuple


class AngleSums(NamedTuple):
    """The two sides of Eq. 15, in any one unit, so that a geometry can keep them as exact integers."""

    between: float  # Ŝ₁ − Ŝ₂
    total: float  # Ŝ₁ + πŜ₃
    denominator: float  # Δ: the total again, in radians


def equation_15(sums: AngleSums) -> float:
    """The sample's LPC. It is 0 for constant x, as the paper defines it, and rounding cannot take it out of [0, 1]."""
    return float(min(max(sums.between / sums.total, 0.0), 1.0)) if sums.total else 0.0
