"""A folder of Parquet files, as pieces that each fit in memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bayes_smsn.files import size_limits
from bayes_smsn.files.folder_columns import (
    as_floats_in_notes,
    hive_keys,
    index_ranges,
    with_index_columns,
)
from bayes_smsn.files.parquet import int96_unit, nullable_integers
from em_reference.errors import InputError

_PIECE_CELLS = 2_000_000  # so that a worker holds a piece and its completed copies with ease
_VERSIONED = {"Delta": "_delta_log", "Hudi": ".hoodie", "Iceberg": "metadata/*.metadata.json"}
_UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not readable Parquet: {error}") from None


@dataclass(frozen=True)
class Piece:
    """Some consecutive rows of one file."""

    path: Path
    rows: range
    first: int
    """The number of its first row in the whole folder."""
    keys: dict[str, Any]
    """The values that folders such as year=2020 give it, and the range that its file's index is."""
    schema: Any
    int96_unit: str

    def frame(self) -> pd.DataFrame:
        return as_pandas(self.read(), self.index)

    @property
    def index(self) -> pd.RangeIndex:
        return pd.RangeIndex(self.first, self.first + len(self.rows))

    def read(self) -> Any:
        """As an Arrow table."""
        options = {"coerce_int96_timestamp_unit": self.int96_unit}
        with _reading(self.path), pq.ParquetFile(self.path, **options) as file:
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            ends = np.cumsum(sizes)
            batches = []
            groups = np.flatnonzero((ends > self.rows.start) & (ends - sizes < self.rows.stop))
            at = int(ends[groups[0]] - sizes[groups[0]])
            for batch in file.iter_batches(row_groups=groups.tolist(), use_threads=False):
                if at + len(batch) > self.rows.start:
                    batches.append(batch[max(self.rows.start - at, 0) : self.rows.stop - at])
                if (at := at + len(batch)) >= self.rows.stop:
                    break
            table = pa.Table.from_batches(batches)
            for name, key in self.keys.items():
                if isinstance(key, range):
                    cells = pa.array(key.start + key.step * np.array(self.rows))
                else:
                    cells = pa.repeat(pa.scalar(key, self.schema.field(name).type), len(table))
                table = table.append_column(name, cells)
            return table.select(self.schema.names).cast(self.schema)


def as_pandas(table: Any, index: Any) -> pd.DataFrame:
    """Without the index that pandas or Dask may have stored, unless it has a name."""
    names = [name for name in table.column_names if not _UNNAMED_INDEX.fullmatch(name)]
    frame = table.select(names).to_pandas(types_mapper=nullable_integers, ignore_metadata=True)
    return frame.set_axis(index)


def _files(folder: Path) -> list[Path]:
    """In natural order. Names that begin with _ or . hold no rows, by convention."""

    def natural(path: Path) -> list[Any]:
        return [int(s) if i % 2 else s for i, s in enumerate(re.split(r"([0-9]+)", str(path)))]

    def holds_rows(path: Path) -> bool:
        if not path.is_file() or any(s[0] in "._" for s in path.relative_to(folder).parts):
            return False
        with path.open("rb") as stream:
            return path.suffix in (".parquet", ".parq", ".pq") or stream.read(4) == b"PAR1"

    if not (paths := sorted(filter(holds_rows, folder.rglob("*")), key=natural)):
        raise InputError(f"{folder} is a folder with no Parquet file. Give one table's file.")
    return paths


def _has_rows(path: Path) -> bool:
    with _reading(path):
        return bool(pq.read_metadata(path).num_rows)


def _refuse_versioned(folder: Path) -> None:
    """Only such a table's log says which of its files, and which of their rows, still count."""
    for name, pattern in _VERSIONED.items():
        above = (place.glob(pattern) for place in folder.parents)
        if any(folder.rglob(pattern)) or any(map(any, above)):
            raise InputError(
                f"{folder} belongs to a table in {name} format, whose files also hold rows that "
                "were removed or replaced. Export its current rows as plain Parquet, and give that."
            )


def _common_schema(paths: list[Path], schemas: list[Any]) -> Any:
    for path, schema in zip(paths, schemas, strict=True):
        if odd := set(schema.names) ^ set(schemas[0].names):
            raise InputError(f"Only one of {paths[0]} and {path} has the column {min(odd)!r}.")
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The files do not agree on a column's type: {error}") from None
    return pa.schema([field.with_nullable(True) for field in schema], schema.metadata)


@dataclass(frozen=True)
class ParquetFolder:
    pieces: list[Piece]
    n_files: int

    @classmethod
    def open(cls, folder: Path) -> Self:
        _refuse_versioned(folder := folder.absolute())
        if not (paths := list(filter(_has_rows, _files(folder)))):
            raise InputError("The table has no rows.")
        with _reading(folder):
            unit = int96_unit(paths)
            counts = []
            schemas = []
        for path in paths:
            with pq.ParquetFile(path, coerce_int96_timestamp_unit=unit) as file:
                counts.append(file.metadata.num_rows)
                schemas.append(file.schema_arrow)
        ranges = index_ranges(schemas, counts)
        keys = hive_keys(paths, folder)
        schema = _common_schema(paths, list(map(with_index_columns, schemas, map(list, ranges))))
        keys = {name: values for name, values in keys.items() if name not in schema.names}
        for name, values in keys.items():
            schema = schema.append(pa.field(name, values.type))
        size_limits.check_shape(0, len(schema))
        pieces = []
        first = 0
        size = _PIECE_CELLS // len(schema)
        for k, (path, count) in enumerate(zip(paths, counts, strict=True)):
            own = {name: values[k].as_py() for name, values in keys.items()} | ranges[k]
            for start in range(0, count, size):
                rows = range(start, min(start + size, count))
                pieces.append(Piece(path, rows, first + start, own, schema, unit))
            first += count
        return cls(pieces, len(counts))

    def __len__(self) -> int:
        return sum(len(piece.rows) for piece in self.pieces)

    def sample(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """A simple random sample."""
        return self.take(np.sort(rng.choice(len(self), min(count, len(self)), replace=False)))

    def take(self, chosen: np.ndarray) -> pd.DataFrame:
        """Rows by their rising numbers in the whole folder, which become the index."""
        tables = []
        size_limits.check_shape(len(chosen), 0)
        for piece in self.pieces:
            span = slice(*np.searchsorted(chosen, [piece.first, piece.first + len(piece.rows)]))
            if len(own := chosen[span] - piece.first):
                tables.append(piece.read().take(own))
        return as_pandas(pa.concat_tables(tables), chosen)


def with_columns(table: Any, frame: pd.DataFrame) -> Any:
    """`table` with these columns replaced, each in its own Arrow type if the dtype was kept."""
    before = as_pandas(table.slice(0, 0), []).dtypes
    for name, cells in frame.items():
        values = pa.array(cells, from_pandas=True)
        wanted = table.schema.field(name).type
        if pa.types.is_dictionary(wanted) and pa.types.is_dictionary(values.type):
            values = values.cast(pa.dictionary(pa.int32(), wanted.value_type, wanted.ordered))
        elif cells.dtype == before[name] or not pa.types.is_floating(values.type):
            values = values.cast(wanted)
        else:
            table = table.replace_schema_metadata(as_floats_in_notes(table.schema, name).metadata)
        table = table.set_column(table.schema.get_field_index(name), name, values)
    return table
