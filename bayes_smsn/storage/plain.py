"""Python values as JSON that keeps their types. Reading builds only the types listed here."""

import datetime
import decimal
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd


def _stamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _zone(value: datetime.datetime) -> str | None:
    return getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)


def _array_parts(array: np.ndarray) -> list[Any]:
    """Nested lists cannot show the shape of an empty array."""
    parts = [array.tolist(), array.dtype.name]
    if array.ndim > 1 and not array.size:
        parts.append(list(array.shape))
    return parts


def _array(values: Any, dtype: str, shape: list[int] | None = None) -> np.ndarray:
    return np.array(values, dtype) if shape is None else np.zeros(shape, dtype)


# A tag's type, its parts, and the way back. A subclass comes before its base.
_TYPES: dict[str, tuple[type, Callable[[Any], Iterable[Any]], Callable[..., Any]]] = {
    "NA": (type(pd.NA), lambda _: (), lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "tuple": (tuple, list, lambda *parts: parts),
    "array": (np.ndarray, _array_parts, _array),
    "timestamp": (pd.Timestamp, lambda v: (v.isoformat(), _zone(v)), _stamp),
    "datetime": (
        datetime.datetime,
        lambda v: (v.isoformat(), _zone(v)),
        lambda *parts: _stamp(*parts).to_pydatetime(),
    ),
    "date": (datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda v: [pd.Timedelta(v).isoformat()], pd.Timedelta),
    "period": (pd.Period, lambda v: (str(v), v.freqstr), pd.Period),
    "interval": (pd.Interval, lambda v: (v.left, v.right, v.closed), pd.Interval),
    "decimal": (decimal.Decimal, lambda v: [str(v)], decimal.Decimal),
    "uuid": (uuid.UUID, lambda v: [str(v)], uuid.UUID),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "complex": (complex, lambda v: (v.real, v.imag), complex),
    "dict": (dict, lambda v: v.items(), lambda *pairs: dict(pairs)),
}


Hook = Callable[[Any], Any]


def to_plain(
    value: Any, otherwise: Callable[[Any], str] = str, as_record: Hook | None = None
) -> Any:
    """`as_record` gives the JSON of the objects that it knows, and None for the rest. `otherwise`
    gives the text of an object that nothing knows.
    """
    if isinstance(value, np.generic):
        value = pd.Index([value])[0] if value.dtype.kind in "mM" else value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [to_plain(part, otherwise, as_record) for part in value]
    if as_record and (record := as_record(value)):
        return record
    for tag, (kind, parts, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: to_plain(list(parts(value)), otherwise, as_record)}
    return otherwise(value)


def from_plain(plain: Any, from_record: Hook | None = None) -> Any:
    if isinstance(plain, list):
        return [from_plain(part, from_record) for part in plain]
    if not isinstance(plain, dict):
        return plain
    if from_record and "record" in plain:
        return from_record(plain)
    ((tag, parts),) = plain.items()
    return _TYPES[tag][2](*from_plain(parts, from_record))
