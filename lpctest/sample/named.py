"""Find the numbers, and any columns given by name, in an AnnData or a data frame. anndata is never imported."""

from numbers import Integral
from typing import Any

from lpctest.sample.arguments import unknown_name
from lpctest.sample.numbers import is_a, is_sparse, read_numbers
from lpctest.sample.sparse import check_structure


def is_annotated(x: Any) -> bool:
    return is_a(x, "anndata", "AnnData", "Raw")


def is_frame(x: Any) -> bool:
    return is_a(x, "pandas", "DataFrame") or is_a(x, "polars", "DataFrame")


def row_annotations(x: Any) -> Any:
    """An AnnData's `.obs`. Its `.raw` has none, and shares its parent's."""
    return x.obs if is_a(x, "anndata", "AnnData") else x._adata.obs


def column_named(argument: str, name: Any, frame: Any, where: str) -> Any:
    count = list(frame.columns).count(name)
    if not count:
        raise unknown_name(argument, name, where, frame.columns)
    if count > 1:
        raise ValueError(f"{argument} is {name!r}, which occurs {count} times in {where}. Rename the others.")
    return frame[name]


def _is_name(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def are_column_names(x: Any, value: Any) -> bool:
    """Whether this is one name or a list of names of columns, and not a label for each row."""
    if not (is_annotated(x) or is_frame(x)):
        return False
    if not isinstance(value, list | tuple):
        return _is_name(value)
    names = set((row_annotations(x) if is_annotated(x) else x).columns)
    return all(isinstance(item, str) for item in value) and (len(value) != x.shape[0] or set(value) <= names)


def look_up(x: Any, columns: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Replace names by their columns, which then leave a data frame."""
    names = {argument: value for argument, value in columns.items() if _is_name(value)}
    if not names or not (is_annotated(x) or is_frame(x)):
        return x, columns
    frame, where = (row_annotations(x), "the columns of x.obs") if is_annotated(x) else (x, "the columns of x")
    columns = columns | {argument: column_named(argument, name, frame, where) for argument, name in names.items()}
    if is_annotated(x):
        return x, columns
    used = list(dict.fromkeys(names.values()))
    if len(used) == x.shape[1]:
        raise ValueError(f"x has no columns but {' and '.join(map(repr, used))}. Include the numbers to be tested.")
    return x.drop(used) if is_a(x, "polars", "DataFrame") else x.drop(columns=used), columns


def _stored_matrix(x: Any, layer: str | None) -> Any:
    return x.X if layer is None else x.layers[layer]


def _own_columns(raw: Any, matrix: Any) -> Any:
    """A selection of a backed `.raw` has the chosen names, but anndata gives it all the file's columns."""
    in_file = raw._adata.raw.var_names
    if raw.var_names.equals(in_file) and matrix.shape == raw.shape:
        return matrix
    if not in_file.is_unique or len(in_file) != matrix.shape[1] or not raw.var_names.isin(in_file).all():
        raise ValueError(
            "x is a selection of a backed .raw, and its names do not show which of the file's columns it means. "
            "Read the file without backed=, and select from that."
        )
    return read_numbers(matrix).in_memory().cells[:, in_file.get_indexer(raw.var_names)]


def matrix_of(x: Any, layer: str | None) -> Any:
    """An AnnData's X, or one of its layers."""
    layers = [name for name in getattr(x, "layers", ()) if name is not None]
    if layer is not None and layer not in layers:
        raise unknown_name("layer", layer, "x.layers", layers)
    if getattr(x, "is_view", False) and is_sparse(whole := _stored_matrix(x._adata_ref, layer)):
        check_structure(whole)  # before a part of it is cut out
    if (matrix := _stored_matrix(x, layer)) is None:
        raise ValueError(f"x has no X. Pass layer= with one of its layers, which are {layers}.")
    return _own_columns(x, matrix) if is_a(x, "anndata", "Raw") and x._adata.isbacked else matrix
