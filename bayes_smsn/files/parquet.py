"""One Parquet file, and what a folder of them shares with it."""

import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_smsn.files import size_limits
from em_reference.errors import InputError

_NANOSECOND_YEARS = range(1678, 2262)


def nullable_integers(kind: Any) -> Any:
    """For `types_mapper`: a long identifier would not survive as a float."""
    return {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}.get(str(kind))


def int96_unit(paths: Iterable[Path]) -> str:
    """For Spark's timestamps: nanoseconds, unless one would then wrap around in silence."""
    import pyarrow.compute
    import pyarrow.parquet

    for path in paths:
        with pyarrow.parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
            names = [one.path for one in file.schema if one.physical_type == "INT96"]
            for column in file.read(names).columns if names else ():
                if not pyarrow.types.is_timestamp(column.type):
                    return "us"
                ends = pyarrow.compute.min_max(column).as_py().values()
                if any(
                    isinstance(end, datetime.date) and end.year not in _NANOSECOND_YEARS
                    for end in ends
                ):
                    return "us"
    return "ns"


def read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(path)
        size_limits.check_cells(metadata.num_rows, metadata.num_columns)
        with pyarrow.parquet.ParquetFile(
            path, coerce_int96_timestamp_unit=int96_unit([path])
        ) as file:
            return file.read().to_pandas(types_mapper=nullable_integers)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The file is not readable Parquet: {error}") from None
