"""A corrupt sparse matrix is an error, by whichever door it comes."""

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lpctest

Y = np.arange(40) % 2
X = np.random.default_rng(0).poisson(2, (40, 6)).astype(float)
FUNCTIONS = [lpctest.lpc, lpctest.screen, lpctest.screen_classes, lpctest.select, lpctest.LPCSelector(1).fit]


def corrupt(form, part, value):
    matrix = sparse.csr_matrix(X).asformat(form)
    (matrix.rows[0] if form == "lil" else getattr(matrix, part))[1] = value
    return matrix


FAULTS = [
    *((form, "indices", value) for form in ("csr", "csc", "bsr") for value in (10**9, 40, -1)),
    *((form, "indptr", value) for form in ("csr", "csc") for value in (10**9, -1)),
    ("coo", "row", 10**9),
    ("coo", "col", -1),
    ("lil", "rows", 10**9),
]


@pytest.mark.parametrize("fault", FAULTS, ids=str)
def test_in_memory(fault):
    fitted = lpctest.LPCSelector(1).fit(X, Y)
    for function in [*FUNCTIONS, lambda x, _: fitted.transform(x)]:
        with pytest.raises(ValueError, match="corrupt sparse matrix"):
            function(corrupt(*fault), Y)


def test_in_a_view_or_a_chunk():
    data = anndata.AnnData(sparse.csr_matrix(X))
    view = data[:, [0, 2]]
    data.X.indices[1] = 10**9
    chunks = da.from_array(X).map_blocks(lambda _: corrupt("csc", "indices", 10**9), meta=sparse.csc_matrix((0, 0)))
    for x in (view, chunks):
        with pytest.raises(ValueError, match="corrupt sparse matrix"):
            lpctest.screen(x, Y)


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("part", ["indices", "indptr"])
def test_in_a_backed_file(tmp_path, form, part):
    anndata.AnnData(sparse.csr_matrix(X).asformat(form)).write_h5ad(tmp_path / "cells.h5ad")
    with h5py.File(tmp_path / "cells.h5ad", "a") as file:
        file["X"][part][1] = 10**9
    for function in FUNCTIONS:
        with pytest.raises(ValueError, match="corrupt sparse matrix"):
            function(anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r"), Y)


def test_indices_that_were_edited_into_repeats_are_added_up():
    matrix = sparse.csc_matrix(X)
    assert matrix.has_canonical_format
    matrix.indices[:9] = 0
    before = matrix.indices.copy()
    pd.testing.assert_frame_equal(lpctest.screen(matrix, Y, rng=0), lpctest.screen(matrix.toarray(), Y, rng=0))
    assert np.array_equal(matrix.indices, before)
