"""Checks the input. `design/study.py::read_sample` passes through these modules once, in this order.

1. `columns.py` finds x, and any columns that were given by name, and checks that their rows agree.
2. `numbers.py` reads x as a table, without losing a digit. `storage.py` checks sparse matrices and files for it.
3. `covariates.py` and `labels.py` read the design and the labels, which become codes.
4. `points.py` keeps the complete rows.

`arguments.py` checks what is not data, and `distances.py` a matrix of distances.
"""
