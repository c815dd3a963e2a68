"""Find x, and any columns given by name, in an AnnData or a data frame. anndata is never imported."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from lpctest.messages import Message, Setting, quoted
from lpctest.sample.arguments import unknown_name
from lpctest.sample.distances import is_distance_matrix, point_out_distances, read_distances
from lpctest.sample.metrics import EUCLIDEAN, Metric
from lpctest.sample.mixed import read_mixed
from lpctest.sample.numbers import Table, is_a, is_sparse, read_numbers
from lpctest.sample.storage import check_structure


def is_annotated(x: Any) -> bool:
    return is_a(x, "anndata", "AnnData", "Raw")


def is_frame(x: Any) -> bool:
    return is_a(x, "pandas", "DataFrame") or is_a(x, "polars", "DataFrame") or is_a(x, "pyarrow", "Table")


def column_names(frame: Any) -> list[Any]:
    return list(frame.column_names if is_a(frame, "pyarrow", "Table") else frame.columns)


def row_annotations(x: Any) -> Any:
    """An AnnData's `.obs`. Its `.raw` has none, and shares its parent's."""
    return x.obs if is_a(x, "anndata", "AnnData") else x._adata.obs


def column_named(argument: str, name: Any, frame: Any, where: str) -> Any:
    count = column_names(frame).count(name)
    if not count:
        raise unknown_name(argument, name, where, column_names(frame))
    if count > 1:
        raise ValueError(f"{argument} is {name!r}, which occurs {count} times in {where}. Rename the others.")
    return frame[name]


def _is_name(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def are_names_in(x: Any, names: Any) -> bool:
    return set(names) <= set(column_names(row_annotations(x) if is_annotated(x) else x))


def are_column_names(x: Any, value: Any) -> bool:
    """Whether this is one name or a list of names of columns, and not a label for each row."""
    if not (is_annotated(x) or is_frame(x)):
        return False
    if not isinstance(value, list | tuple):
        return _is_name(value)
    return all(isinstance(item, str) for item in value) and (len(value) != x.shape[0] or are_names_in(x, value))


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
    return x.drop(columns=used) if is_a(x, "pandas", "DataFrame") else x.drop(used), columns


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


def _matrix_of(x: Any, layer: str | None) -> tuple[Any, Any]:
    """An AnnData's X, one of its layers or one of its `.obsm`; and the names of those columns."""
    layers, others = [name for name in getattr(x, "layers", ()) if name is not None], list(getattr(x, "obsm", ()))
    if layer in others and layer not in layers:
        return x.obsm[layer], getattr(x.obsm[layer], "columns", None)
    if layer is not None and layer not in layers:
        raise unknown_name("layer", layer, "x.layers or x.obsm", layers + others)
    if getattr(x, "is_view", False) and is_sparse(whole := _stored_matrix(x._adata_ref, layer)):
        check_structure(whole)  # before a part of it is cut out
    if (matrix := _stored_matrix(x, layer)) is None:
        raise ValueError(f"x has no X. Pass layer= with one of its layers, which are {layers + others}.")
    return _own_columns(x, matrix) if is_a(x, "anndata", "Raw") and x._adata.isbacked else matrix, x.var_names


def _row_index(value: Any) -> Any:
    """What names the rows of a pandas or xarray object, or None."""
    if is_a(value, "xarray", "DataArray"):
        return value.indexes.get(value.dims[0]) if value.dims else None
    return value.index if is_a(value, "pandas", "Series", "DataFrame") else None


def _misaligned(name: str, value: Any, other: str, index: str) -> ValueError:
    argument = f"{{{value.dims[0]!r}: {index}.to_numpy()}}" if is_a(value, "xarray", "DataArray") else index
    return ValueError(
        f"The index of {name} differs from {other}. To align them use {name}.reindex({argument}); "
        f"to pair the rows by position use {name}.to_numpy()."
    )


def check_aligned(**inputs: Any) -> None:
    """Rows are paired by position, so objects that name their rows must agree on the names."""
    indexed = [(name, index) for name, value in inputs.items() if (index := _row_index(value)) is not None]
    for name, index in indexed[1:]:
        first, first_index = indexed[0]
        if len(index) == len(first_index) and not index.equals(first_index):
            is_xarray = is_a(inputs[first], "xarray", "DataArray")
            code = f"{first}.indexes[{inputs[first].dims[0]!r}]" if is_xarray else f"{first}.index"
            raise _misaligned(name, inputs[name], f"the index of {first}", code)


def _check_annotation_order(x: Any, columns: dict[str, Any]) -> None:
    rows = row_annotations(x).index
    for name, column in columns.items():
        # Row numbers name no rows, and an AnnData's rows always have names.
        named = (index := _row_index(column)) is not None and not is_a(index, "pandas", "RangeIndex")
        if named and len(index) == len(rows) and not index.equals(rows):
            raise _misaligned(name, column, "x.obs_names", "x.obs_names")


def _by_id(name: str, column: Any, ids: Any) -> Any:
    """A pandas column in the order of a `DistanceMatrix`, as scikit-bio would pair them."""
    if not is_a(column, "pandas", "Series", "DataFrame"):
        return column
    names = column.index.map(str)
    if names.is_unique and ids.isin(names).all():
        return column.iloc[names.get_indexer(ids)]
    if is_a(column.index, "pandas", "RangeIndex"):  # row numbers name no rows
        return column.set_axis(ids) if len(column) == len(ids) else column
    fault = f"lacks {quoted(ids[~ids.isin(names)])}" if names.is_unique else "has repeats"
    raise ValueError(
        f"{name} is paired with the distances by their IDs, and its index {fault}. Correct it; or, to pair the rows by "
        f"position, use {name}.to_numpy()."
    )


def _read_matrix(x: Any, names: Any, metric: Metric) -> Table:
    if metric.name == "precomputed":
        return read_distances(x)
    if is_distance_matrix(x):
        remedy = Message(
            "Pass it to a test with ", Setting("metric", "precomputed"), ", or pass the table it came from."
        )
        raise TypeError(Message("x holds distances already, and here its columns are needed. ", remedy))
    if metric.name == "mixed":
        is_numeric = names is not None or is_sparse(x)
        return read_mixed(read_numbers(x).in_memory().parts()[0] if is_numeric and not is_frame(x) else x, names)
    table = read_numbers(x, allow_csr=True)
    if names is not None:
        return replace(table, names=names)
    point_out_distances(table)
    return table


def read_table(
    x: Any, layer: str | None, columns: dict[str, Any], metric: Metric = EUCLIDEAN
) -> tuple[Table, dict[str, Any]]:
    """x, and the columns that go with its rows, looked up if they were given by name."""
    x, columns = look_up(x, columns)
    if layer is not None and not is_annotated(x):
        raise TypeError(f"layer needs an AnnData for x, not this {type(x).__name__}. Leave it out.")
    if is_annotated(x):
        _check_annotation_order(x, columns)
        table = replace(_read_matrix(*_matrix_of(x, layer), metric), row_names=row_annotations(x).index)
    elif (table := _read_matrix(x, None, metric)).row_names is None:
        table = replace(table, row_names=_row_index(x))
    elif is_distance_matrix(x):
        columns = {name: _by_id(name, column, table.row_names) for name, column in columns.items()}
    check_aligned(x=x, **columns)
    return table, columns
