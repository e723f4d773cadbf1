"""A table as settings and bytes, which fits and imputers store alike."""

from typing import Any

import numpy as np

from bayes_smsn.storage.frames import restore_frame, store_frame
from bayes_smsn.storage.schema import decode, encode
from bayes_smsn.table.table import Table


def store_table(table: Table) -> tuple[dict[str, Any], np.ndarray]:
    description, stored = store_frame(table.frame, table.polars)
    settings = {
        "container": table.kind,
        "frame": description,
        "columns": encode(table.columns),
        "left_out": encode(table.left_out),
        "covariates": encode(table.covariates),
        "censoring": encode(table.censoring),
        "relations": encode(table.relations),
        "grouping": encode(table.grouping),
        "analysis": encode(table.analysis),
    }
    return settings, stored


def restore_table(settings: dict[str, Any], stored: np.ndarray) -> Table:
    frame, polars = restore_frame(settings["frame"], stored)
    return Table(
        frame,
        settings["container"],
        decode(settings["columns"]),
        decode(settings["left_out"]),
        polars,
        decode(settings["censoring"]),
        decode(settings["covariates"]),
        decode(settings["relations"]),
        decode(settings["grouping"]),
        decode(settings.get("analysis")),
    )
