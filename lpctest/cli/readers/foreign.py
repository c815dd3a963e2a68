"""Formats that are not read, known well enough to say what they are and how to convert them."""

import re
import shlex
from pathlib import Path, PurePosixPath


def _in_python(module: str, statement: str) -> str:
    return f'python -c "import sys, {module}; {statement}" {{path}}'


# A remedy that is a command ends its message, and has the file's own name for {path}, so that it runs as it is shown.
_EXPORT = "Export the table as CSV."
_UNPACK = "Unpack it, and name the table."
_FROM_R = "In R, write the table with write.csv()."
_FROM_PYTHON = "Load it in Python, and call lpctest there."
_BIOM = "biom convert -i {path} -o table.tsv --to-tsv"
_FROM_BIOM = f"Convert it to table.tsv with: {_BIOM}"
_TO_H5AD = "Convert it to cells.h5ad with: "
_TO_PARQUET = "Convert it to table.parquet with: "
_FROM_10X_FOLDER = _TO_H5AD + _in_python("scanpy", "scanpy.read_10x_mtx(sys.argv[1]).write_h5ad('cells.h5ad')")
_FROM_10X_HDF5 = _TO_H5AD + _in_python("scanpy", "scanpy.read_10x_h5(sys.argv[1]).write_h5ad('cells.h5ad')")
_FROM_LOOM = _TO_H5AD + _in_python("anndata", "anndata.io.read_loom(sys.argv[1]).write_h5ad('cells.h5ad')")
_FROM_ZARR = _TO_H5AD + _in_python("anndata", "anndata.read_zarr(sys.argv[1]).write_h5ad('cells.h5ad')")
_FROM_FEATHER = _TO_PARQUET + _in_python("pandas", "pandas.read_feather(sys.argv[1]).to_parquet('table.parquet')")
_FROM_PARTS = _TO_PARQUET + _in_python("pandas", "pandas.read_parquet(sys.argv[1]).to_parquet('table.parquet')")
_QIIME_EXPORT = "qiime tools export --input-path {path} --output-path exported"
_SIGNATURES = [
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89PNG", "a PNG image", _EXPORT),
    (rb"\xff\xd8\xff", "a JPEG image", _EXPORT),
    (rb"GIF8[79]a", "a GIF image", _EXPORT),
    (rb"II\*\x00|MM\x00\*", "a TIFF image", _EXPORT),
    (rb"\$FL[23]@", "an SPSS file", _EXPORT),
    (rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb"FCS\d\.\d {4}", "a flow cytometry (FCS) file", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"RD[XA][23]\n", "an R data file (RData)", _FROM_R),
    (rb"X\n\x00\x00\x00[\x02\x03]", "an R data file (RDS)", _FROM_R),
    (rb"\x93NUMPY", "a NumPy array (.npy)", _FROM_PYTHON),
    (rb"\x80[\x02-\x05]", "a Python pickle", _FROM_PYTHON),
    (rb"%%MatrixMarket", "a Matrix Market file", _FROM_PYTHON),
    (rb"ARROW1\x00|FEA1\x00", "an Arrow (Feather) file", _FROM_FEATHER),
    (rb"BAM\x01|CRAM[\x01-\x04]", "a file of aligned reads (BAM or CRAM)", "Count the reads first."),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar(\x00|  \x00)", "a tar archive", "Name the table, after unpacking it with: tar -xf {path}"),
    (rb"\x7fELF", "a program", "Name a table."),
    (rb"\s*\{.{0,300}Biological Observation Matrix", "a BIOM file in JSON", _FROM_BIOM),
    (rb'[\s\[]*\{\s*"[^"]*"\s*:', "a JSON file", _EXPORT),
    (rb"(?i)\s*<(!doctype html|html|\?xml)", "a web page or XML", "Download the file itself, or export it as CSV."),
]
_MEMBERS = [
    (r"word/document\.xml", "a Word document", _EXPORT),
    (r"ppt/presentation\.xml", "a PowerPoint file", _EXPORT),
    (r"Index/Document\.iwa", "an Apple Numbers or Pages file", _EXPORT),
    (r"[^/]+\.npy", "a NumPy archive (.npz)", _FROM_PYTHON),
]
_HDF5_GROUPS = [
    ({"observation", "sample"}, "a BIOM file in HDF5", _FROM_BIOM),
    ({"matrix", "row_attrs"}, "a loom file", _FROM_LOOM),
    ({"matrix", "matrix/barcodes"}, "a 10x Genomics file in HDF5", _FROM_10X_HDF5),
]
_FOLDERS = [
    (r"matrix\.mtx(\.gz)?", "a 10x Genomics folder", _FROM_10X_FOLDER),
    (r"\.zgroup|zarr\.json", "a Zarr store", _FROM_ZARR),
    (r"part[-.].*\.parquet|_metadata|_SUCCESS", "a folder of Parquet parts", _FROM_PARTS),
]


def _foreign_format(path: str, kind: str, remedy: str) -> ValueError:
    return ValueError(f"{path} is {kind}, which lpctest does not read. {remedy.replace('{path}', shlex.quote(path))}")


def refuse_foreign_format(path: str, content: bytes) -> None:
    for signature, kind, remedy in _SIGNATURES:
        if re.match(signature, content[:1024], re.DOTALL):
            if content.startswith(b"%%MatrixMarket") and any(Path(path).parent.glob("barcodes.tsv*")):
                refuse_folder(str(Path(path).parent))
            raise _foreign_format(path, kind, remedy)


def _advice_for_artifact(names: list[str]) -> str:
    held = [PurePosixPath(name).name for name in names if re.fullmatch(r"[^/]+/data/[^/]+", name)]
    if "feature-table.biom" in held:
        return f"Convert it to table.tsv with: {_QIIME_EXPORT} && {_BIOM.format(path='exported/feature-table.biom')}"
    tables = [name for name in held if name.endswith((".tsv", ".csv"))]
    if not tables:
        return "It holds no table. Name an artifact of distances, features or diversities."
    flag = " and --distances" * (tables[0] == "distance-matrix.tsv")
    return f"Pass exported/{tables[0]}{flag}, after running: {_QIIME_EXPORT}"


def refuse_foreign_archive(path: str, names: list[str]) -> None:
    for member, kind, remedy in _MEMBERS:
        if any(re.fullmatch(member, name) for name in names):
            raise _foreign_format(path, kind, remedy)
    if any(re.fullmatch(r"[^/]+/(provenance/.*|VERSION)", name) for name in names) and len(names) > 1:
        raise _foreign_format(path, "a QIIME 2 artifact", _advice_for_artifact(names))


def refuse_foreign_hdf5(path: str, names: set[str]) -> None:
    """`names` are the paths inside the file."""
    for groups, kind, remedy in _HDF5_GROUPS:
        if groups <= names:
            raise _foreign_format(path, kind, remedy)
    if not {"obs", "var"} <= names:
        raise _foreign_format(path, "an HDF5 file other than .h5ad", "Load it with h5py, and save it as .h5ad.")


def refuse_folder(path: str) -> None:
    names = sorted(entry.name for entry in Path(path).iterdir())
    for member, kind, remedy in _FOLDERS:
        if any(re.fullmatch(member, name) for name in names):
            raise _foreign_format(path, kind, remedy)
    example = f", such as {shlex.quote(str(Path(path, names[-1])))}" if names else ""
    raise _foreign_format(path, "a folder", f"Name a file in it{example}")
