"""Files whose columns have types: Parquet, Stata, SPSS and SAS."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_smsn.tables import size_limits
from em_reference.errors import InputError

# The start of each format, its name, and pyreadstat's function for it.
_STATISTICAL = (
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "Stata", "read_dta"),
    (rb"\$FL[23]", "SPSS", "read_sav"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
    (rb"HEADER RECORD\*{7}LIB", "SAS transport", "read_xport"),
)


def _check_size(n_rows: int, n_columns: int) -> None:
    size_limits.check_shape(n_rows, n_columns)
    size_limits.check_bytes(n_rows * n_columns, "The unpacked table")


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(path)
        _check_size(metadata.num_rows, metadata.num_columns)
        # Nullable integers, because a long identifier would not survive as a float.
        whole = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
        return pyarrow.parquet.read_table(path).to_pandas(types_mapper=whole.get)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The file is not readable Parquet: {error}") from None


def _with_labels(frame: pd.DataFrame, described: Any, notes: list[str]) -> pd.DataFrame:
    """A column becomes labels if all its values have one. Otherwise they are notes on a scale."""
    for name, labels in described.variable_value_labels.items():
        seen = sorted(frame[name].dropna().unique())
        texts = [labels.get(value) for value in seen]
        if None not in texts and len(set(texts)) == len(texts):
            ordered = described.variable_measure.get(name) == "ordinal"
            frame[name] = pd.Categorical(frame[name], seen, ordered).rename_categories(texts)
        elif named := [
            f"{value:g} = {labels[value]}"
            for value in seen
            if value in labels and not isinstance(value, str)
        ]:
            notes.append(
                f"Column {name!r} stays numbers. It has the labels {', '.join(named[:5])}."
            )
    return frame


def read_typed(
    path: Path, head: bytes, encoding: str | None, notes: list[str]
) -> pd.DataFrame | None:
    """None for another kind of file. Codes that the file declares missing become gaps."""
    if head.startswith(b"PAR1"):
        return _read_parquet(path)
    for magic, name, function in _STATISTICAL:
        if re.match(magic, head):
            import pyreadstat

            read, options = getattr(pyreadstat, function), {"encoding": encoding}
            if name == "SAS" and (catalogue := path.with_suffix(".sas7bcat")).exists():
                labels = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            else:
                labels = {}
            try:
                size = read(str(path), metadataonly=True, **options)[1]
                _check_size(size.number_rows or 0, size.number_columns)
                frame, described = read(str(path), **options)
            except (
                pyreadstat.ReadstatError,
                pyreadstat.PyreadstatError,
                UnicodeDecodeError,
            ) as error:
                raise InputError(f"The file is not a readable {name} file: {error}.") from None
            for column, key in described.variable_to_label.items():
                if key in labels:
                    described.variable_value_labels[column] = labels[key]
            return _with_labels(frame, described, notes)
    return None
