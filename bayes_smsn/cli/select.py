"""`bayes-smsn select`."""

from argparse import Namespace

from bayes_smsn.api.selection import select
from bayes_smsn.cli import files
from bayes_smsn.cli.rounding import GapRounding
from bayes_smsn.files.writing import check_destination, staged
from em_reference.errors import InputError
from em_reference.families import FAMILIES

_FILES = ("selection.csv", "selection.png", "stacked_imputed.csv", "stacked_intervals.csv")


def run(arguments: Namespace) -> None:
    if arguments.out is not None:
        check_destination(arguments.out, _FILES, arguments.file)
    elif arguments.stack:
        raise InputError("--stack needs --out, for the imputations.")
    given = files.read_input(arguments)
    selection = select(
        given,
        arguments.clusters,
        arguments.families or FAMILIES,
        scale=arguments.scale,
        loo=arguments.loo or arguments.stack,
        seed=arguments.seed,
        progress=files.show_progress(),
        max_sweeps=arguments.max_sweeps,
        cores=arguments.cores,
        scheduler=arguments.scheduler,
    )
    table = selection.table
    best = selection.table.iloc[0]
    print(selection)
    for line in table[table["status"] == "failed"].itertuples():
        print(f"{line.family} with {line.n_clusters} cluster(s) failed. {line.note}")
    print(
        f"To fit the best, give 'bayes-smsn fit' "
        f"--family {best['family']} --clusters {best['n_clusters']} --scale {arguments.scale}"
    )
    if arguments.out is None:
        return
    from bayes_smsn.views.canvas import offscreen
    from bayes_smsn.views.summaries import draw_grid

    tables = {"selection.csv": table.round(4)}
    if arguments.stack:
        rounding = GapRounding(given, intervals := selection.stacked.intervals())
        tables["stacked_imputed.csv"] = rounding.table(selection.stacked.impute())
        tables["stacked_intervals.csv"] = rounding.lines(intervals)
    with staged(arguments.out, _FILES) as stage:
        files.write_tables(tables, stage, arguments.verbatim)
        offscreen(draw_grid, table, selection.criterion).savefig(stage / "selection.png", dpi=120)
    print(f"Results are in {arguments.out}.")
