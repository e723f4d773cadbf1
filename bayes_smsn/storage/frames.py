"""A user's table as Parquet bytes, with a JSON description of all that Parquet would change."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayes_smsn.files.origin import Origin, TableWarning
from bayes_smsn.storage.plain import from_plain, to_plain
from bayes_smsn.storage.schema import ORIGIN, arguments, written


def _plain_values(values: Any, label: str) -> Any:
    unknown: list[Any] = []

    def as_text(value: Any) -> str:
        unknown.append(value)
        return str(value)

    plain = to_plain(list(values), as_text)
    if unknown:
        message = f"{label} holds {type(unknown[0]).__name__} objects, which are saved as text."
        warnings.warn(message, TableWarning, stacklevel=2)
    return plain


def _objects(plain: list[Any]) -> np.ndarray:
    return np.fromiter(from_plain(plain), object)


def _store(
    values: pd.Series | pd.Index, label: str, tables: list[dict[str, Any]]
) -> dict[str, Any]:
    """Describe one vector, and add what Parquet can hold of it to the table of its length."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Index(pd.Categorical(values).codes)
        return {
            "codes": _store(codes, label, tables),
            "categories": _store(dtype.categories, label, tables),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.SparseDtype):
        dense = pd.Series(np.asarray(values), dtype=dtype.subtype)
        return {"dense": _store(dense, label, tables), "fill": to_plain(dtype.fill_value)}
    if pd.api.types.is_object_dtype(dtype) or dtype.kind == "c":
        return {"objects": _plain_values(values, label), "dtype": dtype.name}
    table = next((one for one in tables if len(one["0"]) == len(values)), None)
    if table is None:
        tables.append(table := {})
    name = str(len(table))
    table[name] = values.array
    place = next(index for index, one in enumerate(tables) if one is table)
    return {"table": place, "column": name, "dtype": str(dtype)}


def _restore(entry: dict[str, Any], tables: list[pd.DataFrame]) -> pd.Series:
    if "codes" in entry:
        categories = _restore(entry["categories"], tables)
        dtype = pd.CategoricalDtype(
            pd.Index(categories, dtype=categories.dtype, tupleize_cols=False).rename(None),
            entry["ordered"],
        )
        return pd.Series(pd.Categorical.from_codes(_restore(entry["codes"], tables), dtype=dtype))
    if "dense" in entry:
        dense = _restore(entry["dense"], tables)
        return dense.astype(pd.SparseDtype(dense.dtype, from_plain(entry["fill"])))
    if "objects" in entry:
        return pd.Series(_objects(entry["objects"]), dtype=entry["dtype"])
    values = tables[entry["table"]][entry["column"]]
    is_rescaled = entry["dtype"].startswith(("datetime64[s", "timedelta64[s"))  # not in Parquet
    return values.astype(entry["dtype"]) if is_rescaled else values


def _store_index(index: pd.Index, label: str, tables: list[dict[str, Any]]) -> dict[str, Any]:
    entry: dict[str, Any] = {"names": to_plain(list(index.names))}
    if isinstance(index, pd.RangeIndex):
        return entry | {"range": [index.start, index.stop, index.step]}
    levels = [_store(index.get_level_values(k), label, tables) for k in range(index.nlevels)]
    is_nested = isinstance(index, pd.MultiIndex)
    frequency = getattr(index, "freqstr", None)
    return entry | {"levels": levels, "nested": is_nested, "frequency": frequency}


def _restore_index(entry: dict[str, Any], tables: list[pd.DataFrame]) -> pd.Index:
    names = from_plain(entry["names"])
    if "range" in entry:
        return pd.RangeIndex(*entry["range"], name=names[0])
    vectors = [_restore(level, tables) for level in entry["levels"]]
    levels = [pd.Index(one, dtype=one.dtype, tupleize_cols=False) for one in vectors]
    if entry["nested"]:
        return pd.MultiIndex.from_arrays(levels, names=names)
    index = levels[0].set_names(names)
    if entry["frequency"] and not isinstance(index, pd.PeriodIndex):
        index.freq = entry["frequency"]
    return index


def store_frame(frame: pd.DataFrame, polars: Any) -> tuple[dict[str, Any], np.ndarray]:
    """The description and the bytes. `polars` is the original, if the table came as that."""
    buffer = io.BytesIO()
    ends = []
    if polars is not None:
        polars.write_parquet(buffer)
        return {"polars": True}, np.frombuffer(buffer.getvalue(), np.uint8)
    tables: list[dict[str, Any]] = []
    description = {
        "index": _store_index(frame.index, "The index", tables),
        "names": _store_index(frame.columns, "The header", tables),
        "columns": [_store(cells, f"Column {name!r}", tables) for name, cells in frame.items()],
        "origin": to_plain(written(Origin.of(frame), ORIGIN)),
    }
    for table in tables:
        buffer.write(pd.DataFrame(table).to_parquet(index=False))
        ends.append(buffer.tell())
    return description | {"ends": ends}, np.frombuffer(buffer.getvalue(), np.uint8)


def restore_frame(description: dict[str, Any], stored: np.ndarray) -> tuple[pd.DataFrame, Any]:
    """The frame, and the polars original if there was one."""
    if "polars" in description:
        import polars

        original = polars.read_parquet(io.BytesIO(stored.tobytes()))
        return original.to_pandas(use_pyarrow_extension_array=True), original
    parts = np.split(stored, description["ends"])[:-1]
    tables = [pd.read_parquet(io.BytesIO(part.tobytes())) for part in parts]
    frame = pd.DataFrame(dict(enumerate(_restore(one, tables) for one in description["columns"])))
    frame.index = _restore_index(description["index"], tables)
    frame.columns = _restore_index(description["names"], tables)
    if (origin := Origin(**arguments(from_plain(description["origin"]), ORIGIN))) != Origin():
        origin.attach(frame)
    return frame, None
