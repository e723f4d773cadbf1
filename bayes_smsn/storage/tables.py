"""A table as settings and bytes, which fits and imputers store alike."""

from typing import Any

import numpy as np

from bayes_smsn.encoding.roles import Roles
from bayes_smsn.encoding.settled import SettledTable
from bayes_smsn.groups.keys import Grouping
from bayes_smsn.rules.rule_set import Rules
from bayes_smsn.storage.frames import restore_frame, store_frame
from bayes_smsn.storage.schema import decode, encode
from bayes_smsn.table.builder import TableBuilder
from bayes_smsn.table.known import KnownClasses


def store_table(settled: SettledTable) -> tuple[dict[str, Any], np.ndarray]:
    table = settled.table
    description, stored = store_frame(table.frame, table.polars)
    settings = {
        "container": table.kind,
        "frame": description,
        "columns": encode(table.columns),
        "left_out": encode(table.left_out),
        "covariates": encode(table.covariates),
        "censoring": encode(table.censoring),
        "relations": encode(settled.rules if settled.rules.by_kind else None),
        "grouping": encode(settled.grouping or None),
        "analysis": encode(settled.roles.analysis),
        "survey": encode(settled.roles.survey),
    }
    return settings, stored


def restore_table(
    settings: dict[str, Any], stored: np.ndarray, known: KnownClasses | None = None
) -> SettledTable:
    frame, polars = restore_frame(settings["frame"], stored)
    grouping = decode(settings["grouping"]) or Grouping()
    builder = TableBuilder(frame, settings["container"], decode(settings["censoring"]), polars)
    for j, column in enumerate(decode(settings["columns"])):
        builder.add(column, is_time=j == grouping.time)
    builder.left_out = decode(settings["left_out"])
    table = builder.build(decode(settings["covariates"]), known)
    rules = decode(settings["relations"]) or Rules.none(table.columns)
    analysis, survey = (decode(settings.get(name)) for name in ("analysis", "survey"))
    return SettledTable.of(table, Roles(rules, grouping, analysis, survey))
