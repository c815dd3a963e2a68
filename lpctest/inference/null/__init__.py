"""The distribution of a statistic under independence, and the p-value that follows from it.

Start at `rule.py`, whose `find_pvalues` chooses every p-value's method. It is given an engine that permutes, and the
formulas that can stand in for permutations.

- The engines are in `permutations.py`, where tests share their permutations, and in `sorted_columns.py`, where each
  column has a stream of its own. `statistics.py` has the functions that the first can permute.
- The formulas are in `asymptotic.py` and `tails.py`. `geometry_tests.py` applies them to any geometry, and
  `sorted_columns.py` to many single columns.
- `constants.py` has every number that chooses a method or moves a p-value.
"""
