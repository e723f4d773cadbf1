"""A Sphinx extension that sets our docstrings, and fails if a public name has no entry."""

import importlib
import inspect
import re
from functools import cached_property
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

PACKAGES = ("bayes_smsn", "em_reference")
_LISTS = ("Parameters", "Attributes")
_ENTRY = re.compile(r"([\w, ]+?) : (.*)")


def members_of(module: str, name: str) -> list[str]:
    """The public methods and properties that our own code gives a class."""
    found = []
    for owner in getattr(importlib.import_module(module), name).__mro__:
        if owner.__module__.startswith(PACKAGES):
            found += [
                member
                for member, value in vars(owner).items()
                if not member.startswith(("_", "set_")) and _is_method_or_property(value)
            ]
    return sorted(set(found))


def _is_method_or_property(value: Any) -> bool:
    return inspect.isfunction(value) or isinstance(value, property | cached_property | classmethod)


def _as_rst(lines: list[str]) -> list[str]:
    """Sections become rubrics, and their lines of "name : description" a definition list."""
    out = []
    section = None
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        line = re.sub(r"\|(\w+)\|", r"\\|\1\\|", line)
        if re.fullmatch("-{3,}", following):
            section = line
            out += ["", f".. rubric:: {line}"]
        elif re.fullmatch("-{3,}", line):
            out.append("")
        elif section in _LISTS and (entry := _ENTRY.fullmatch(line)):
            out += ["", ", ".join(f"**{name}**" for name in entry[1].split(", "))]
            out.append(
                f"    {entry[2][:1].upper()}{entry[2][1:]}"
                if _is_word(entry[2])
                else f"    {entry[2]}"
            )
        else:
            out.append(line)
    return out


def _is_word(text: str) -> bool:
    """Whether it opens with an English word, and not with a symbol such as mu."""
    return bool(
        re.match(r"(an?|the|its|each|one|of|in|for|by|as|how|which|whether|maps|those) ", text)
    )


def _set_docstring(
    app: Sphinx, what: str, name: str, _: Any, options: Any, lines: list[str]
) -> None:
    if not "".join(lines).strip():
        logging.getLogger(__name__).warning("%s has no docstring", name)
    lines[:] = _as_rst(lines) if lines else []


def _check_every_name(app: Sphinx, environment: Any) -> None:
    documented = environment.domains["py"].objects
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            members = members_of(package, name) if inspect.isclass(getattr(module, name)) else []
            for full in (f"{package}.{name}", *(f"{package}.{name}.{one}" for one in members)):
                if full not in documented:
                    logging.getLogger(__name__).warning("%s is not in docs/api.md", full)


def setup(app: Sphinx) -> dict[str, Any]:
    app.config.autosummary_context["members_of"] = members_of
    app.connect("autodoc-process-docstring", _set_docstring)
    app.connect("env-check-consistency", _check_every_name)
    return {"parallel_read_safe": True}
