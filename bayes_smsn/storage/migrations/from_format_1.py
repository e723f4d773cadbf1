"""Format 1 held only fits of plain measurements, and its table as bare Parquet."""

import io
from typing import Any

import pandas as pd

from bayes_smsn.storage.container import Arrays
from bayes_smsn.storage.frames import store_frame
from bayes_smsn.storage.plain import to_plain


def migrate(settings: dict[str, Any], state: Arrays) -> tuple[dict[str, Any], Arrays]:
    table = settings["table"]
    description = {"polars": True}
    names = [tuple(name) if isinstance(name, list) else name for name in table["names"]]
    if table["kind"] != "polars":
        frame = pd.read_parquet(io.BytesIO(state["table"].tobytes()))
        description, state["table"] = store_frame(frame.set_axis(pd.Index(names), axis=1), None)
    columns = [
        {"Column": {"name": to_plain(names[j]), "kind": "continuous"}} for j in table["modelled"]
    ]
    links = [
        {"Units": {"column": column, "power": 1.0 - is_logged}}
        for column, is_logged in zip(columns, table["logged"], strict=True)
    ]
    table |= {"frame": description, "cells": [{"dict": []}, {"Censoring": {}}, []]}
    return settings | {"coding": {"Coding": {"links": links}}}, state
