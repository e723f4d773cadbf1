"""`bayes-smsn emissions`."""

import warnings
from argparse import Namespace

from bayes_smsn.cli import files
from bayes_smsn.cli.rounding import significant
from bayes_smsn.files.writing import check_destination, staged
from bayes_smsn.replication.emissions import world
from bayes_smsn.replication.emissions.analysis import CAVEAT, analyse_emissions
from bayes_smsn.replication.emissions.edgar import read_edgar
from bayes_smsn.views.canvas import offscreen
from em_reference.errors import InputError

_TABLES = ("statistics", "ranking", "estimates", "membership")
_FILES = (
    *(f"{name}.csv" for name in (*_TABLES, "intervals")),
    "pairs.png",
    "map.png",
    "fit.nc",
    "report.html",
)
_PRINTED = {
    "statistics": "Missing shares and summary statistics",
    "ranking": "BIC (larger is better)",
    "estimates": "Locations and skewness on the log scale: the ECM, then the posterior",
}


def run(arguments: Namespace) -> None:
    check_destination(arguments.out, _FILES, arguments.file)
    table = read_edgar(arguments.file, arguments.year, arguments.source)
    result = analyse_emissions(
        table,
        family=arguments.family,
        n_clusters=arguments.clusters,
        seed=arguments.seed,
        progress=files.show_progress(),
        max_sweeps=arguments.max_sweeps,
        cores=arguments.cores,
    )
    with staged(arguments.out, _FILES) as stage:
        tables = {f"{name}.csv": getattr(result, name).reset_index() for name in _TABLES}
        tables["intervals.csv"] = result.intervals
        files.write_tables({name: significant(one, 6) for name, one in tables.items()}, stage)
        result.fit.plot.pairs().savefig(stage / "pairs.png", dpi=100)
        result.fit.save(stage / "fit.nc")
        result.fit.report(stage / "report.html")
        try:
            shares = result.membership.filter(like="probability")
            offscreen(world.draw_map, world.outlines(), shares).savefig(stage / "map.png", dpi=110)
        except InputError as error:
            warnings.warn(str(error), stacklevel=1)
    if result.is_papers_table:
        print("This is the paper's table, so its published figures stand beside ours.")
    else:
        print("This is not the paper's table (EDGAR v8.1, CO, 2022): its figures do not apply.")
    incomplete = result.intervals["iso3"].nunique() / len(table)
    print(f"{len(table)} countries, {incomplete:.1%} of them with a missing sector.")
    for name, title in _PRINTED.items():
        frame = getattr(result, name).drop(columns="note", errors="ignore")
        print(f"\n{title}:\n{frame.to_string(float_format='{:.3f}'.format, sparsify=False)}")
    print(*result.fit.ecm.problems, "", result.fit.verdict(), CAVEAT, sep="\n")
    print(f"Results are in {arguments.out}.")
