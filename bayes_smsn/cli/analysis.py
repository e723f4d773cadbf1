"""The flags of `impute` for surveys, trials and survival."""

from argparse import Namespace

import pandas as pd

from bayes_smsn.api.requests import Reference, Requests, Shift
from bayes_smsn.cli.rules import split_after_name
from bayes_smsn.table.survey import Survey
from em_reference.errors import InputError

_OF_AN_ANALYSIS = ("residuals", "means", "survival")
_OF_A_FILE = (*_OF_AN_ANALYSIS, "reference", "shift", "describe_by")
_DESIGN = ("survey_weights", "survey_strata", "survey_clusters", "survey_fpc")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def check_flags(arguments: Namespace) -> None:
    needs = dict.fromkeys(_OF_AN_ANALYSIS, "analysis")
    needs |= {"means_by": "means", "reference_method": "reference"}
    for name, needed in needs.items():
        if getattr(arguments, name) and not getattr(arguments, needed):
            raise InputError(f"{_flag(name)} needs {_flag(needed)}.")
    for name in (*_OF_A_FILE, *_DESIGN):
        if getattr(arguments, name) and arguments.file.is_dir():
            raise InputError(f"{_flag(name)} is for one file, and not for a folder.")


def survey_of(arguments: Namespace) -> Survey | None:
    names = [getattr(arguments, name) for name in _DESIGN]
    return Survey(*names) if any(names) else None


def _reference(text: str, method: str | None, frame: pd.DataFrame) -> Reference:
    column, rest = split_after_name(text, ":", frame) or (text, "")
    if not (arm := split_after_name(rest, "=", frame)):
        raise InputError(
            f"--reference takes NAME:ARM=LEVEL, such as score:arm=placebo, not {text!r}."
        )
    return Reference(column, arm[0], _as_in(frame, *arm), method or "jump")


def _as_in(frame: pd.DataFrame, name: str, text: str) -> str | float:
    """A level as it was typed, or as a number if its column holds numbers."""
    is_numeric = name in frame and frame[name].dtype.kind in "iuf"
    number = pd.to_numeric(text, errors="coerce")
    return number.item() if is_numeric and pd.notna(number) else text


def _shift(text: str, frame: pd.DataFrame) -> Shift:
    column, rest = split_after_name(text, "=", frame) or (text, "")
    amount, _, condition = rest.partition(":")
    where = split_after_name(condition, "=", frame)
    by = pd.to_numeric(amount, errors="coerce")
    if pd.isna(by) or (condition and not where):
        raise InputError(
            f"--shift takes NAME=AMOUNT or NAME=AMOUNT:COLUMN=VALUE, such as score=3:arm=drug, not "
            f"{text!r}."
        )
    return Shift(column, float(by), {where[0]: _as_in(frame, *where)} if where else None)


def requests_of(arguments: Namespace, frame: pd.DataFrame) -> Requests:
    method = arguments.reference_method
    references = [_reference(text, method, frame) for text in arguments.reference]
    return Requests(
        [*references, *(_shift(text, frame) for text in arguments.shift)],
        arguments.residuals,
        arguments.means,
        arguments.means_by,
        arguments.survival,
        arguments.describe_by,
    )
