"""Read x, in whatever container, without losing a digit.

A number is held as a float64 plus, where that rounds, a second float64 for the remainder. Gaps become NaN.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from numbers import Rational, Real
from typing import Any

import numpy as np

from lpctest.arrays import Array, Codes, Floats, Ints
from lpctest.limits import require_memory
from lpctest.messages import Message, Setting, quoted
from lpctest.sample.storage import Backed, check_structure, checked

Parts = tuple[Floats, Floats | None]
_LARGEST_EXACT = 2**53
_BYTES_PER_COLUMN = 16  # of a sparse matrix, however empty: its pointer, and a copy


def is_a(value: Any, module: str, *names: str) -> bool:
    """`isinstance` that never imports: whoever made the value has imported its library already."""
    library = sys.modules.get(module)
    return library is not None and any(isinstance(value, getattr(library, name, ())) for name in names)


def is_sparse(value: Any) -> bool:
    return is_a(value, "scipy.sparse", "sparray", "spmatrix")


def is_gap(value: Any) -> bool:
    """Whether one Python object stands for a missing value."""
    if value is None or value is np.ma.masked or value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    return bool(value != value)


@dataclass(frozen=True, eq=False)
class Table:
    """x as rows and columns, still in its own type so that a large input is converted a chunk at a time."""

    cells: Any  # a two-dimensional NumPy, masked, sparse or Dask array, or a `Backed` one
    remainders: Floats | None = None
    names: Any = None
    row_names: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells.shape[0], self.cells.shape[1]

    def name_of(self, column: int) -> str:
        return repr(int(column) if self.names is None else self.names[int(column)])

    def rows_named(self, rows: Ints) -> str:
        return quoted(rows.tolist() if self.row_names is None else self.row_names[rows].tolist())

    def in_memory(self) -> "Table":
        """With any matrix that is in a file read whole."""
        if not isinstance(self.cells, Backed):
            return self
        return replace(self, cells=read_numbers(self.cells.read(slice(None))).cells)

    def computed(self) -> "Table":
        """In memory even if it is a Dask array, for work that needs whole rows."""
        is_lazy = is_a(self.cells, "dask.array", "Array")
        return replace(self, cells=read_numbers(self.cells.compute()).cells) if is_lazy else self.in_memory()

    def by_column(self) -> "Table":
        """With a sparse matrix as CSC, which a screen needs."""
        return replace(self, cells=self.cells.tocsc()) if is_sparse(self.cells) else self

    def _with_rows(self, rows: Ints, cells: Any) -> "Table":
        remainders, names = None if self.remainders is None else self.remainders[rows], self.row_names
        return replace(self, cells=cells, remainders=remainders, row_names=rows if names is None else names[rows])

    def split(self, codes: Codes) -> Iterator["Table"]:
        """The rows that have each code, in memory."""
        whole = self.computed().cells
        by_row = whole.tocsr() if is_sparse(whole) else whole
        for rows in (np.flatnonzero(codes == code) for code in range(codes.max() + 1)):
            yield self._with_rows(rows, by_row[rows]).by_column()

    def parts(self, columns: Any = slice(None)) -> Parts:
        """Some columns, dense, as floats and remainders."""
        cells = self.cells[:, columns]
        if is_a(cells, "dask.array", "Array"):
            cells = cells.compute()
        if is_sparse(cells):
            cells = cells.toarray()
        values, remainders = split_exactly(cells)
        return values, remainders if self.remainders is None else self.remainders[:, columns]


def split_exactly(cells: Array) -> Parts:
    """Numbers as float64, and what that rounded away, if anything."""
    data = np.asarray(np.ma.getdata(cells))
    if np.ma.is_masked(cells):
        values, remainders = split_exactly(np.where(np.ma.getmaskarray(cells), data.dtype.type(0), data))
        return np.where(np.ma.getmaskarray(cells), np.nan, values), remainders
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        values = data.astype(np.float64, copy=False)
        if data.dtype.kind in "iu" and data.itemsize == 8 and data.size and np.abs(values).max() >= _LARGEST_EXACT:
            low = data & 0xFFFFFFFF
            remainders = ((data - low).astype(np.float64) - values) + low.astype(np.float64)
        elif data.dtype.kind == "f" and data.itemsize > 8:
            finite = np.isfinite(data)
            remainders = np.where(finite, data - values, 0).astype(np.float64)
            if np.any(finite & ~(np.abs(values.astype(data.dtype) + remainders - data) <= np.abs(data) * 2.0**-100)):
                raise ValueError(f"x has {data.dtype} values outside the range of float64. Rescale x.")
        else:
            return values, None
    return values, remainders if remainders.any() else None


def _refusal(what: str, where: str, kind: str) -> TypeError:
    remedy = {
        "c": "Pass the real and imaginary parts as two columns.",
        "M": "Convert dates to numbers first, for example with .astype('int64').",
        "m": "Convert durations to numbers first, for example with .astype('int64').",
    }.get(kind, "Convert it to numbers or leave it out. If these are the labels, x and y are swapped.")
    mixed = Message(" ", Setting("metric", "mixed"), " takes a table of numbers, text and dates as it is.")
    fault = f"x must be numeric, with real values, but {where} holds {what}. {remedy}"
    return TypeError(Message(fault, "" if kind == "c" else mixed))


def _check_dtype(dtype: Any, where: str) -> None:
    if dtype.kind not in "biuf":
        what = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}.get(dtype.kind, "values")
        raise _refusal(f"{what} of type {dtype}", where, dtype.kind)


def _split_objects(column: Any, where: str) -> Parts:
    values, remainders, distinct = np.full(len(column), np.nan), np.zeros(len(column)), set()
    for row, item in enumerate(column):
        if not isinstance(item, Real | Decimal | np.bool_):
            if np.ndim(item) == 0 and is_gap(item):
                continue
            what = "text" if isinstance(item, str | bytes) else f"a {type(item).__name__}"
            raise _refusal(f"{what}, {item!r:.60}, in row {row}", where, "c" if isinstance(item, complex) else "")
        try:
            values[row] = float(item)
        except OverflowError:
            raise ValueError(f"Row {row} of {where} is outside the range of float64. Rescale x.") from None
        if np.isfinite(values[row]):
            number: Any = item.item() if isinstance(item, np.generic) else item
            exact = Fraction(number) if isinstance(number, Rational) else Fraction(*number.as_integer_ratio())
            remainders[row] = exact - Fraction(values[row])
            distinct.add(exact)
    finite = np.isfinite(values)
    if len(set(zip(values[finite], remainders[finite], strict=True))) < len(distinct):
        raise ValueError(f"Values in {where} differ only past their 30th digit. Subtract a common offset first.")
    return values, remainders if remainders.any() else None


def _split_series(series: Any, where: str) -> Parts:
    """One pandas or Polars column."""
    if is_a(series, "polars", "Series"):
        name = str(series.dtype)
        if name.startswith(("Decimal", "Int128", "UInt128", "Object", "Null", "String")):
            return _split_objects(series.to_list(), where)
        if not (series.dtype.is_numeric() or name == "Boolean"):
            raise _refusal(f"values of type {name}", where, {"Dat": "M", "Dur": "m"}.get(name[:3], ""))
        filled = series.fill_null(False if name == "Boolean" else 0)
        return split_exactly(np.ma.array(filled.to_numpy(), mask=series.is_null().to_numpy()))
    if series.dtype.name == "category":
        raise _refusal("categories", where, "")
    dtype = getattr(series.dtype, "numpy_dtype", series.dtype)
    if not isinstance(dtype, np.dtype) or dtype.kind in "OU":
        return _split_objects(series.to_numpy(dtype=object), where)
    _check_dtype(dtype, where)
    if isinstance(series.dtype, np.dtype):
        return split_exactly(series.to_numpy())
    filled = series.to_numpy(dtype=dtype, na_value=dtype.type(0).item())
    return split_exactly(np.ma.array(filled, mask=np.asarray(series.isna())))


def _join(columns: list[Parts], names: Any) -> Table:
    values = np.column_stack([column for column, _ in columns])
    if all(rest is None for _, rest in columns):
        return Table(values, None, names)
    return Table(
        values, np.column_stack([np.zeros(len(values)) if rest is None else rest for _, rest in columns]), names
    )


def is_arrow(value: Any) -> bool:
    return is_a(value, "pyarrow", "Array", "ChunkedArray")


def arrow_series(array: Any) -> Any:
    """A pandas Series of the same values. NumPy would round integers beside a null, and lose a dictionary's nulls."""
    import pandas as pd

    if is_a(array.type, "pyarrow", "DictionaryType"):
        array = array.cast(array.type.value_type)
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def _from_arrow(x: Any) -> Table:
    columns = [x] if is_arrow(x) else x.columns
    _check_shape((len(x), len(columns)), x)
    parts = [_split_series(arrow_series(own), f"column {number}") for number, own in enumerate(columns)]
    return _join(parts, None if is_arrow(x) else x.column_names)


def _check_shape(shape: tuple[int, ...], x: Any) -> None:
    if not shape:
        raise TypeError(f"x must be an array, a list or a table of numbers, not {type(x).__name__}.")
    if len(shape) > 2:
        raise ValueError(f"x must have shape (n,) or (n, p), not {shape}. Flatten each row: x.reshape(len(x), -1).")
    if 0 in shape:
        raise ValueError(f"x is empty: its shape is {shape}. Pass one row of numbers for each label.")


def _from_frame(frame: Any) -> Table:
    _check_shape(frame.shape, frame)
    names, dtypes = frame.columns, set(frame.dtypes)
    if is_a(frame, "polars", "DataFrame"):
        columns = frame.get_columns()
    elif len(dtypes) == 1 and isinstance(dtype := dtypes.pop(), np.dtype) and dtype.kind in "biuf":
        return Table(frame.to_numpy(), None, names)
    elif all(
        is_a(dtype, "pandas", "SparseDtype")
        and dtype == frame.dtypes.iloc[0]
        and dtype.fill_value is not None
        and not is_gap(dtype.fill_value)
        and dtype.fill_value == 0
        for dtype in frame.dtypes
    ):
        return Table(_from_sparse(frame.sparse.to_coo()), None, names)
    else:
        columns = [column for _, column in frame.items()]
    return _join([_split_series(column, f"column {column.name!r}") for column in columns], names)


def _from_sparse(x: Any, allow_csr: bool = False) -> Any:
    _check_shape(x.shape, x)
    _check_dtype(x.dtype, "it")
    check_structure(x)
    require_memory(_BYTES_PER_COLUMN * x.shape[-1], f"Indexing {x.shape[-1]:,} sparse columns", "Drop the empty ones.")
    cells = x.reshape((-1, 1)) if x.ndim == 1 else x
    cells = cells if allow_csr and cells.format == "csr" else cells.tocsc()
    # SciPy remembers that the indices were in order, even after they are edited. A new view of them looks again.
    cells = type(cells)((cells.data, cells.indices, cells.indptr), cells.shape, copy=False)
    if not cells.has_canonical_format:
        cells = cells.copy()
        cells.sum_duplicates()
    return cells


def _from_sequence(x: Any) -> Array:
    try:
        cells = np.ma.stack(x) if isinstance(x, list | tuple) and any(map(np.ma.isMA, x)) else np.asarray(x)
    except ValueError:
        raise ValueError("The rows of x have different lengths. Give every row the same columns.") from None
    # NumPy rounds large integers that share a list with floats, and turns numbers beside text into text.
    if cells.dtype.kind in "US" or (cells.dtype.kind == "f" and np.any(np.abs(cells) >= np.float64(_LARGEST_EXACT))):
        return cells if np.ma.isMA(cells) else np.array(x, dtype=object)
    return cells


def read_numbers(x: Any, allow_csr: bool = False) -> Table:
    """Check that x is a non-empty table of real numbers. A CSR matrix is quicker to split, but cannot be screened."""
    if is_a(x, "pandas", "Index") or is_a(x, "pandas.api.extensions", "ExtensionArray"):
        x = sys.modules["pandas"].Series(x)
    if is_a(x, "pandas", "Series"):
        x = x.to_frame()
    elif is_a(x, "polars", "Series"):
        x = x.to_frame(x.name or "0")
    if is_a(x, "pandas", "DataFrame") or is_a(x, "polars", "DataFrame"):
        return _from_frame(x)
    if is_arrow(x) or is_a(x, "pyarrow", "Table", "RecordBatch"):
        return _from_arrow(x)
    if is_sparse(x):
        return Table(_from_sparse(x, allow_csr))
    if is_a(x, "h5py", "Dataset") or is_a(x, "zarr", "Array") or is_a(x, "anndata.abc", "CSRDataset", "CSCDataset"):
        _check_shape(x.shape, x)
        if x.dtype.kind in "biuf" and len(x.shape) == 2:
            return Table(Backed.of(x))
    if is_a(x, "dask.array", "Array"):
        cells = x.compute_chunk_sizes() if np.isnan(x.shape).any() else x
        if is_sparse(cells._meta):
            cells = cells.map_blocks(checked, meta=cells._meta)
    elif isinstance(x, np.ndarray):
        cells = np.ma.array(np.asarray(x), mask=np.ma.getmask(x)) if np.ma.is_masked(x) else np.asarray(x)
    else:
        cells = _from_sequence(x)
    _check_shape(cells.shape, x)
    if cells.ndim == 1:
        cells = cells[:, None]
    names = x.indexes.get(x.dims[1]) if is_a(x, "xarray", "DataArray") and x.ndim == 2 else None
    if cells.dtype.kind == "O":
        return _join([_split_objects(column, f"column {number}") for number, column in enumerate(cells.T)], names)
    _check_dtype(cells.dtype, "it")
    return Table(cells, None, names)
