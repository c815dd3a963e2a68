"""AnnData's .h5ad files. The table is `obs`, and the matrix goes beside it, still sparse if it was."""

import io
from typing import Any

from lpctest.cli.messages import note, quoted, unknown_name
from lpctest.cli.readers.content import check_bytes
from lpctest.cli.readers.foreign import refuse_foreign_hdf5
from lpctest.cli.readers.frames import frame_grid
from lpctest.cli.readers.grid import Grid, Matrix, reading
from lpctest.extras import require
from lpctest.sample.numbers import is_sparse
from lpctest.sample.sparse import check_structure


def is_hdf5(content: bytes) -> bool:
    return content.startswith(b"\x89HDF\r\n\x1a\n")


def _survey(path: str, content: bytes) -> tuple[set[str], int]:
    """The paths inside the file, and the size of its arrays without their compression."""
    h5py = require("h5py", "files", "Reading .h5ad files")
    sizes: dict[str, int] = {}
    with reading(path, "an HDF5 file"), h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
    return set(sizes), sum(sizes.values())


def _choose_matrix(path: str, data: Any, layer: str | None) -> Matrix:
    holders = {name: (values, data) for name, values in data.layers.items() if name is not None}
    if data.raw is not None:
        holders.setdefault("raw", (data.raw.X, data.raw))
    others = quoted(list(holders))
    if layer is None and data.X is None:
        raise ValueError(
            f"{path} has no matrix X. " + (f"Pass --layer with one of {others}." if holders else "Add one.")
        )
    if layer is None and holders:
        note(f"Read the matrix X of {path}. It also has {others}: pass --layer for one of those.")
    if layer is not None and layer not in holders:
        raise unknown_name("layer", layer, list(holders))
    values, holder = (data.X, data) if layer is None else holders[layer]
    if is_sparse(values):
        check_structure(values, f"The matrix of {path}")
    if values.shape != (data.n_obs, len(holder.var_names)) or values.dtype.kind not in "biuf":
        raise ValueError(f"The matrix of {path} does not hold a number for each of its rows and names. Save it again.")
    return Matrix(values, [str(name) for name in holder.var_names])


def h5ad_grid(path: str, content: bytes, layer: str | None) -> Grid:
    names, size = _survey(path, content)
    refuse_foreign_hdf5(path, names)
    check_bytes(path, size, copies=3)
    anndata = require("anndata", "files", "Reading .h5ad files")
    with reading(path, "an .h5ad file"):
        data = anndata.read_h5ad(io.BytesIO(content))
    return frame_grid(path, data.obs, data.obs.select_dtypes("category").columns, _choose_matrix(path, data, layer))
