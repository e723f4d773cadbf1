"""The command line's grammar. It imports nothing heavy, so that help is instant."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from bayes_smsn import __version__

_SCALES = "shared, diagonal or shared-diagonal"
_FAMILIES = "skew-normal, skew-t, skew-slash, skew-variance-gamma, normal or t"

_MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee '{self.prog} --help'.\n")


def _add_table_options(parser: argparse.ArgumentParser, default_columns: str) -> None:
    parser.add_argument("file", type=Path, help="CSV, TSV, xlsx, Parquet, Stata, SPSS or SAS")
    parser.add_argument(
        "--columns", nargs="+", metavar="NAME", help=f"model these (default: {default_columns})"
    )
    parser.add_argument("--exclude", nargs="+", metavar="NAME", help="leave these out")
    _add_limit(parser)
    group = parser.add_argument_group("reading the file (each is detected if left out)")
    group.add_argument("--sep", help="the separator: a character, 'tab' or 'space'")
    group.add_argument("--decimal", help="the decimal mark: . or ,")
    group.add_argument(
        "--na",
        nargs="+",
        action="extend",
        default=[],
        metavar="WORD",
        help="more spellings of a gap; NAME=WORD is for one column",
    )
    group.add_argument("--encoding", help="such as cp1252")
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument(
        "--header", type=int, metavar="LINE", help="the line of the column names; 0 for none"
    )
    parser.add_argument(
        "--verbatim",
        action="store_true",
        help="write text as it is, even where a spreadsheet would run it as a formula",
    )


def _add_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--log", nargs="*", metavar="NAME", help="model these, or with no name all, as logs"
    )


def _add_kinds(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--kind",
        metavar="NAME=KIND",
        help="continuous, count, ordinal, nominal, date, or levels in order: low,mid,high; "
        "or just 'auto', to detect every kind",
        **_MANY,
    )
    parser.add_argument(
        "--bounds",
        metavar="NAME=LOW:HIGH",
        help="what a column can hold; an end may be empty",
        **_MANY,
    )


def _add_rules(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--asked-if",
        metavar="NAME:GATE=VALUE",
        help="a question that stays empty unless another has one of some values: "
        "cigarettes:smoker=daily,weekly or pension:age=60..",
        **_MANY,
    )
    parser.add_argument(
        "--order",
        metavar="LOW,HIGH",
        help="columns of which the first never exceeds the second: admission,discharge",
        **_MANY,
    )


def _add_study(parser: argparse.ArgumentParser) -> None:
    results = parser.add_argument_group("further results")
    results.add_argument(
        "--describe-by", metavar="NAME", help="a first table, with a column for each level"
    )
    results.add_argument("--means", metavar="NAME", help="marginal means and their differences")
    results.add_argument("--means-by", metavar="NAME", help="at each level of these", **_MANY)
    results.add_argument("--survival", metavar="NAME", help="an adjusted curve for each level")

    trial = parser.add_argument_group("trials")
    trial.add_argument(
        "--residuals", choices=["unstructured"], help="any covariance between a subject's visits"
    )
    trial.add_argument(
        "--reference",
        metavar="NAME:ARM=LEVEL",
        help="impute those who left as if they had joined this arm: score:arm=placebo",
        **_MANY,
    )
    trial.add_argument(
        "--reference-method", choices=["jump", "copy", "increments"], help="default: jump"
    )
    trial.add_argument(
        "--shift",
        metavar="NAME=AMOUNT",
        help="move imputed values, in all rows or in some: score=3 or score=3:arm=drug",
        **_MANY,
    )

    survey = parser.add_argument_group("a survey's design")
    survey.add_argument("--survey-weights", metavar="NAME", help="the sampling weights")
    survey.add_argument("--survey-strata", metavar="NAME", help="the strata")
    survey.add_argument("--survey-clusters", metavar="NAME", help="the primary sampling units")
    survey.add_argument(
        "--survey-fpc", metavar="NAME", help="the units in each stratum's population"
    )


def _add_role(parser: argparse.ArgumentParser, role: str, what: str, without: str) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        f"--{role}", metavar="NAME", help=f"the column that {what} (default: detected)"
    )
    choice.add_argument(
        f"--no-{role}", dest=role, action="store_const", const=False, help=f"the {without}"
    )


def _add_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--limit",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="the detection limit of a column's cells such as ND; <0.5 needs none",
    )


def _add_run_options(
    parser: argparse.ArgumentParser, seed: int | None, cluster: bool = False
) -> None:
    default = "a random one" if seed is None else seed
    parser.add_argument(
        "--seed", type=int, default=seed, help=f"fixes the result (default: {default})"
    )
    parser.add_argument("--cores", type=int, help="the most cores to use (default: all)")
    if cluster:
        parser.add_argument(
            "--scheduler", metavar="ADDRESS", help="spread the work over a Dask cluster"
        )


def _add_budget(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--max-sweeps", type=int, metavar="N", help="the budget for each chain")


def _add_out(parser: argparse.ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--out", type=Path, required=required, metavar="DIR", help="the folder for the results"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bayes-smsn", description="Cluster and impute skewed, heavy-tailed tables with gaps."
    )
    parser.add_argument("--version", action="version", version=f"bayes-smsn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    impute = command("impute", "Fill every gap of a table, whatever its columns hold.")
    _add_table_options(impute, "all but identifiers and free text")
    _add_out(impute, required=True)
    _add_kinds(impute)
    _add_rules(impute)
    _add_role(
        impute,
        "group",
        "names each row's patient or country, or nested ones, as in school/class",
        "rows are independent",
    )
    _add_role(impute, "time", "orders each group's rows, or one series", "rows have no order")
    impute.add_argument(
        "--traits",
        nargs="*",
        metavar="NAME",
        help="the columns that have one value for a group, or else none (default: detected)",
    )
    impute.add_argument(
        "--analysis",
        metavar="FORMULA",
        help='impute in agreement with this model, fit it and pool: "y ~ x * w + (1 | ward)"',
    )
    impute.add_argument(
        "--analysis-family",
        "--family",
        dest="family",
        help="of the analysis: gaussian, binomial, poisson, negative-binomial, ordinal or "
        "multinomial (default: by the outcome)",
    )
    _add_study(impute)
    impute.add_argument(
        "--imputations", type=int, default=5, metavar="M", help="completed tables (default: 5)"
    )
    impute.add_argument(
        "--sample",
        type=int,
        metavar="ROWS",
        help="if the file is a folder of Parquet files: the rows to fit on (default: 25000)",
    )
    _add_run_options(impute, None, cluster=True)

    fit = command("fit", "Cluster a table and impute its gaps.")
    _add_table_options(fit, "all measurements")
    _add_log(fit)
    _add_out(fit, required=True)
    _add_kinds(fit)
    fit.add_argument("--covariates", nargs="+", metavar="NAME", help="these shift the location")
    fit.add_argument(
        "--cluster-effects", action="store_true", help="each cluster has its own coefficients"
    )
    fit.add_argument(
        "--known", metavar="NAME", help="the column of known classes, empty where unknown"
    )
    fit.add_argument(
        "--analysis",
        metavar="FORMULA",
        help='relate the clusters to other columns: "y ~ cluster + age" or "cluster ~ age"',
    )
    fit.add_argument(
        "--clusters",
        type=int,
        metavar="G",
        help="default: the known classes, or else chosen by the evidence from 1 to 10 or more",
    )
    fit.add_argument("--family", default="skew-t", help=f"{_FAMILIES} (default: skew-t)")
    fit.add_argument(
        "--method",
        choices=("bayes", "ecm"),
        default="bayes",
        help="ecm is quick, but has no intervals",
    )
    fit.add_argument(
        "--scale",
        help=f"how clusters share their spread: partial (default), free, {_SCALES}",
    )
    fit.add_argument("--sampler", default="auto", help="auto, gibbs, nuts or laplace")
    _add_budget(fit)
    fit.add_argument(
        "--until",
        choices=("parameters", "clusters"),
        default="parameters",
        help="what must settle; with clusters, stop sooner and distrust the parameters' intervals",
    )
    fit.add_argument("--imputations", type=int, metavar="M", help="also write M completed tables")
    _add_run_options(fit, None)

    select = command("select", "Rank families and numbers of clusters.")
    _add_table_options(select, "all measurements")
    _add_log(select)
    _add_out(select, required=False)
    select.add_argument(
        "--clusters",
        type=int,
        nargs="+",
        default=[1, 2, 3, 4],
        metavar="G",
        help="default: 1 2 3 4",
    )
    select.add_argument(
        "--families", nargs="+", metavar="FAMILY", help=f"{_FAMILIES} (default: the first four)"
    )
    select.add_argument("--scale", default="free", help=f"free (default), {_SCALES}")
    select.add_argument(
        "--loo", action="store_true", help="sample every posterior and rank by PSIS-LOO"
    )
    select.add_argument(
        "--stack", action="store_true", help="--loo, and pool the imputations by stacking"
    )
    _add_budget(select)
    _add_run_options(select, None, cluster=True)

    demo = command("demo", "Hide cells of the Palmer penguins, then fill and cluster them.")
    _add_out(demo, required=False)
    _add_run_options(demo, 0)

    study = command("study", "Run or resume the paper's simulation study.")
    _add_out(study, required=True)
    study.add_argument("--replications", type=int, metavar="B", help="default: 200")
    study.add_argument(
        "--mechanism", choices=("mcar", "mar"), help="how cells are hidden (default: mcar)"
    )
    study.add_argument("--families", nargs="+", metavar="FAMILY", help="default: all four")
    study.add_argument("--sizes", type=int, nargs="+", metavar="N", help="rows (default: 200 500)")
    study.add_argument(
        "--percents",
        type=int,
        nargs="+",
        metavar="P",
        help="incomplete rows (default: 0 20 40 60 80)",
    )
    study.add_argument(
        "--bayes", type=int, metavar="B", help="replications to fit by Gibbs too (default: 0)"
    )
    study.add_argument(
        "--aitken", type=float, metavar="EPSILON", help="run Algorithm 1 alone, to this tolerance"
    )
    _add_budget(study)
    _add_run_options(study, 0, cluster=True)

    emissions = command("emissions", "Run the paper's application on an EDGAR workbook or table.")
    emissions.add_argument(
        "file", type=Path, help="EDGAR's workbook, or a CSV file of countries by sectors"
    )
    _add_out(emissions, required=True)
    emissions.add_argument("--year", type=int, help="default: the workbook's last")
    emissions.add_argument("--source", choices=("fossil", "bio", "all"), default="fossil")
    emissions.add_argument("--family", help="for the posterior (default: the best by BIC)")
    emissions.add_argument("--clusters", type=int, metavar="G", help="likewise")
    _add_budget(emissions)
    _add_run_options(emissions, 0)
    return parser
