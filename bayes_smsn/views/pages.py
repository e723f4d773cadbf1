"""HTML from the templates, with tables and figures inside it."""

import base64
import io
import os
import warnings
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from bayes_smsn import __version__
from bayes_smsn.files.writing import staged_file
from bayes_smsn.views import verdict

_MOST_LINES = 300  # of a table, so that a page stays readable


def _table(frame: pd.DataFrame) -> Markup:
    shown = frame.to_html(
        escape=True, border=0, float_format="{:,.5g}".format, na_rep="", max_rows=_MOST_LINES
    )
    return Markup(shown)


def _picture(figure: Any) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():  # the tables still show a name that the font cannot
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(table=_table, picture=_picture)
    return environment.get_template(template).render(
        assumption=verdict.ASSUMPTION, version=__version__, **values
    )


def write_page(path: str | os.PathLike[str], template: str, **values: Any) -> None:
    page = render(template, **values)
    with staged_file(path) as partial:
        partial.write_text(page, encoding="utf-8")
