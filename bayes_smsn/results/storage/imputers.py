"""An imputer as settings and arrays."""

import os
from dataclasses import asdict
from typing import Any

import xarray as xr

from bayes_smsn.model.dimensions import DIMS
from bayes_smsn.results.fitted_imputer import FittedImputer
from bayes_smsn.results.storage.container import Arrays, with_tuples, write_file
from bayes_smsn.results.storage.fits import DRAWN, stored_draws
from bayes_smsn.results.storage.frames import restore_frame, store_frame
from bayes_smsn.results.storage.plain import from_plain, to_plain
from bayes_smsn.results.storage.records import restore_records, store_records
from bayes_smsn.sampling.draws import Diagnostics
from bayes_smsn.sampling.imputer.sampler import ImputerSample
from bayes_smsn.tables.mixed.table import MixedTable


def write_imputer(fitted: FittedImputer, path: str | os.PathLike[str]) -> None:
    table, sample = fitted.table, fitted.sample
    description, stored = store_frame(table.frame, table.polars)
    settings = {
        "result": "imputer",
        "seed": fitted.seed,
        "diagnostics": asdict(sample.diagnostics),
        "table": {"kind": table.kind, "frame": description, "left_out": to_plain(table.left_out)},
        "relations": store_records(fitted.relations),
        "codings": store_records(sample.codings),
        "censoring": store_records(table.censoring),
    }
    state = xr.Dataset(
        {name: (("chain", "draw", *DIMS[name]), getattr(sample.draws, name)) for name in DRAWN}
    )
    state["gaps"] = ("chain", "gap_draw", "gap"), sample.gap_draws
    state["rows"], state["table"] = ("fitted_row", fitted.rows), ("byte", stored)
    if sample.gap_draws.size:  # rounded values pack well
        state["gaps"].encoding = {"zlib": True, "complevel": 1, "shuffle": False}
    write_file(path, settings, state)


def rebuild_imputer(settings: dict[str, Any], state: Arrays) -> FittedImputer:
    relations, described = restore_records(settings["relations"]), settings["table"]
    frame, polars = restore_frame(described["frame"], state["table"])
    left_out = from_plain(described["left_out"])
    table = MixedTable(
        frame,
        described["kind"],
        relations.own_columns,
        left_out,
        polars,
        restore_records(settings["censoring"]),
    )
    sample = ImputerSample(
        restore_records(settings["codings"]),
        stored_draws(state),
        state["gaps"],
        Diagnostics(**with_tuples(settings["diagnostics"])),
    )
    return FittedImputer(table, relations, state["rows"], sample, settings["seed"])
