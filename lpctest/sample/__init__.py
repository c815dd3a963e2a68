"""Checks the input. `design/study.py::read_sample` passes through these modules once, in this order.

1. `columns.py` finds x, and any columns that were given by name, and checks that their rows agree.
2. `numbers.py` reads x as a table, without losing a digit. `storage.py` checks sparse matrices and files for it.
   `distances.py` reads a matrix of distances instead, and `mixed.py` a table with categories and gaps.
3. `covariates.py` and `labels.py` read the design and the labels, which become codes.
4. `points.py` keeps the complete rows.
5. `metrics.py` gives them coordinates that have the distances asked for, with `counts.py` and `embedding.py`.

`arguments.py` checks what is not data.
"""
