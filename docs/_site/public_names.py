"""A Sphinx extension that sets our docstrings, and fails if a public name has no entry."""

import importlib
import inspect
import re
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

PACKAGES = ("bayes_smsn", "em_reference")
_WITH_INTERNAL_METHODS = ("Priors",)
_ONLY_RETURNED = (
    "Description",
    "Fit",
    "Imputer",
    "MixturePart",
    "Pooled",
    "Selection",
    "TippingPoint",
)
_LISTS = ("Parameters", "Attributes")
_ENTRY = re.compile(r"([\w, ]+?) : (.*)")


def _is_public(owner: str, name: str, value: Any) -> bool:
    """Whether it is a method or a property that our own code gives a class, for its users."""
    function = getattr(value, "fget", None) or getattr(value, "func", None) or value
    module = getattr(function, "__module__", None) or ""
    is_ours = inspect.isroutine(function) and module.startswith(PACKAGES)
    return is_ours and not name.startswith("_") and owner not in _WITH_INTERNAL_METHODS


def _skip(app: Sphinx, what: str, name: str, value: Any, *_: Any) -> bool | None:
    if what == "module":
        return None
    owner = app.env.current_document.autodoc_class
    return not _is_public(owner, name, value)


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


def _hide_constructor(app: Sphinx, what: str, name: str, *_: Any) -> tuple[str, None] | None:
    is_returned = what == "class" and name.rpartition(".")[2] in _ONLY_RETURNED
    return ("", None) if is_returned else None


def _check_every_name(app: Sphinx, environment: Any) -> None:
    documented = environment.domains["py"].objects
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            found = inspect.getmembers(value) if inspect.isclass(value) else []
            members = [member for member, own in found if _is_public(name, member, own)]
            for full in (f"{package}.{name}", *(f"{package}.{name}.{one}" for one in members)):
                if full not in documented:
                    logging.getLogger(__name__).warning("%s is not in docs/api.md", full)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("autodoc-skip-member", _skip)
    app.connect("autodoc-process-docstring", _set_docstring)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("env-check-consistency", _check_every_name)
    return {"parallel_read_safe": True}
