"""Runs the code of a page as a reader would: block by block, in an empty folder."""

import contextlib
import io
import os
import re
import shlex
import textwrap
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
from matplotlib import pyplot

import bayes_smsn as bs
from bayes_smsn.cli.main import main
from bayes_smsn.sampling import budget

ROOT = Path(__file__).parents[2]
REFRESH = bool(os.environ.get("REFRESH"))
_BLOCK = re.compile(
    r"```(?P<language>python|sh)\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>figures/[^)]*)\))?",
    re.DOTALL,
)
_WIDTH = 100


def blocks_of(path):
    return list(_BLOCK.finditer(path.read_text()))


def _wrapped(printed):
    """Sentences are wrapped, and tables are left as they are."""
    lines = [line.rstrip() for line in printed.rstrip().split("\n")]
    return "".join((line if "  " in line else textwrap.fill(line, _WIDTH)) + "\n" for line in lines)


def _opening_words(output):
    """Numbers differ between processors, and so may a verdict's later sentences."""
    return re.findall(r"[A-Za-z_]{2,}", output.split("\n")[0])[:4]


def _run_commands(code):
    """With the imputer's shortest chains, since only the flags and the files are at stake."""
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "bayes-smsn":
            with mock.patch.object(budget, "_ROUNDS", ((2, 25),)), warnings.catch_warnings():
                warnings.simplefilter("ignore", bs.ConvergenceWarning)
                assert main(arguments) == 0, line
        else:
            assert program in ("make", "pip"), line  # which other tests run, in a clone


def run_page(path, after_each=lambda names: None):
    """Return the names that its code made. With REFRESH, store what it prints and draws."""
    names = {}
    outputs = {}
    for block in blocks_of(path):
        if block["language"] == "sh":
            _run_commands(block["code"])
            continue
        wide = pd.option_context("display.width", _WIDTH, "display.max_columns", None)
        with contextlib.redirect_stdout(io.StringIO()) as stream, wide:
            exec(block["code"], names)
        if block["output"] is not None:
            printed = outputs[block.span("output")] = _wrapped(stream.getvalue())
            assert printed.strip(), block["code"]
            assert REFRESH or _opening_words(printed) == _opening_words(block["output"]), printed
        if block["image"]:
            assert pyplot.get_fignums(), block["code"]
            if REFRESH:
                pyplot.savefig(path.parent / block["image"], dpi=100, metadata={"Software": None})
        pyplot.close("all")
        after_each(names)
    if REFRESH:
        text = path.read_text()
        for (start, end), printed in reversed(outputs.items()):
            text = text[:start] + printed + text[end:]
        path.write_text(text)
    return names
