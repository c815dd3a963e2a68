"""Write small files in memory."""

import io
import zipfile

import anndata
import h5py
import pandas as pd


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def as_h5ad(x, obs, names, change=lambda file: None):
    def write(stream):
        with h5py.File(stream, "w") as file:
            # As objects, since anndata writes pandas's own type of text only on request.
            rows = obs.set_axis(obs.index.astype(object))
            anndata.io.write_elem(file, "/", anndata.AnnData(x, rows, pd.DataFrame(index=pd.Index(names, object))))
            change(file)

    return written(write)


def _is_category(column):
    return isinstance(column.dtype, pd.CategoricalDtype)


def as_arff(frame):
    """With the index as the first attribute."""
    lines = ["@relation r", "@attribute id string"]
    for name, column in frame.items():
        kind = "{" + ",".join(map(str, column.cat.categories)) + "}" if _is_category(column) else "numeric"
        lines.append(f"@attribute {name} {kind}")
    return "\n".join([*lines, "@data", frame.to_csv(header=False, na_rep="?")])


def as_qiime(frame):
    types = ["categorical" if _is_category(column) else "numeric" for _, column in frame.items()]
    header, rows = frame.to_csv(sep="\t", index_label="sample-id", na_rep="not collected").split("\n", 1)
    directives = ["\t".join(["#q2:types", *types]), "\t".join(["#q2:missing", *["INSDC:missing"] * len(types)])]
    return "\n".join([header, *directives, rows])


def _with_annotation(frame):
    numbers = frame.select_dtypes("number")
    return as_h5ad(numbers.to_numpy(float), frame.drop(columns=list(numbers)), list(numbers))


# Each writes a frame whose index holds IDs, and says which columns are categories.
TYPED_FORMATS = {
    "Parquet": lambda frame: frame.to_parquet(),
    "h5ad": _with_annotation,
    "ARFF": as_arff,
    "QIIME 2": as_qiime,
    "Stata": lambda frame: written(
        lambda stream: (
            frame.assign(**{name: own.cat.rename_categories(str) for name, own in frame.items() if _is_category(own)})
            .rename_axis("id")
            .to_stata(stream, version=118)
        )
    ),
}
