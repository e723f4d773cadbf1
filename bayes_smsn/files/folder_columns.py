"""The columns that a folder holds outside its files' data: hive keys, and pandas' ranges."""

import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

_UNNAMED = "__index_level_0__"
_NULL = "__HIVE_DEFAULT_PARTITION__"


def hive_keys(paths: list[Path], folder: Path) -> dict[str, Any]:
    """For each key of folders such as year=2020, an array with a value for each file. They are
    numbers only if no spelling would change, as 02134 would.
    """
    parts = (
        [part.split("=", 1) for part in path.parent.relative_to(folder).parts] for path in paths
    )
    found = [{unquote(one[0]): unquote(one[1]) for one in own if len(one) == 2} for own in parts]
    keys = {}
    for name in dict.fromkeys(name for own in found for name in own):
        values = [None if own.get(name, _NULL) == _NULL else own[name] for own in found]
        is_whole = all(one is None or re.fullmatch("0|-?[1-9][0-9]{0,8}", one) for one in values)
        keys[name] = pa.array(values, pa.string()).cast(pa.int32() if is_whole else pa.string())
    return keys


def _index_entries(schema: Any) -> list[Any]:
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def index_ranges(schemas: list[Any], counts: list[int]) -> list[dict[str, range]]:
    """For each file, the index that pandas noted as a range, under the name of the column that it
    is to become. One that only numbers every file's rows from zero is dropped.
    """
    ranges: list[dict[str, range]] = []
    for schema, count in zip(schemas, counts, strict=True):
        noted = {
            str(one["name"] or _UNNAMED): range(one["start"], one["stop"], one["step"])
            for one in _index_entries(schema)
            if isinstance(one, dict)
        }
        noted = {name: one for name, one in noted.items() if len(one) == count}
        if not (noted or any(isinstance(one, str) for one in _index_entries(schema))):
            noted = {_UNNAMED: range(count)}
        ranges.append({name: one for name, one in noted.items() if name not in schema.names})
    is_stored = any(_UNNAMED in schema.names for schema in schemas)
    if is_stored or any(
        own.get(_UNNAMED, range(n)) != range(n) for own, n in zip(ranges, counts, strict=True)
    ):
        return ranges
    return [{name: one for name, one in own.items() if name != _UNNAMED} for own in ranges]


def with_index_columns(schema: Any, names: list[str]) -> Any:
    """The schema of a file once these ranges are columns, with no range left in its notes."""
    for name in names:
        schema = schema.append(pa.field(name, pa.int64()))
    if not (notes := schema.pandas_metadata):
        return schema
    notes["index_columns"] = [one for one in notes["index_columns"] if isinstance(one, str)] + names
    kinds = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
    notes["columns"] += [
        {"name": None if name == _UNNAMED else name, "field_name": name} | kinds for name in names
    ]
    return _noting(schema, notes)


def as_floats_in_notes(schema: Any, name: str) -> Any:
    """Or what pandas noted of the column's old type would mislead it."""
    if not (notes := schema.pandas_metadata):
        return schema
    for one in notes["columns"]:
        if one["field_name"] == name:
            one |= {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
    return _noting(schema, notes)


def _noting(schema: Any, notes: dict[str, Any]) -> Any:
    return schema.with_metadata(schema.metadata | {b"pandas": json.dumps(notes).encode()})
