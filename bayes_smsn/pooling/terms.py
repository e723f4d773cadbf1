"""From a user's words for terms and contrasts to a pooled result's coefficients."""

import re
from typing import Any

import numpy as np
import patsy

from em_reference.arrays import Floats
from em_reference.errors import InputError


def _outside_brackets(text: str, mark: str) -> list[str]:
    return re.split(rf"\{mark}(?![^(\[]*[)\]])", text)


def _factors(term: str, is_loose: bool) -> frozenset[str]:
    """A loose reading takes `C(site)` or a spline of it for `site`."""
    found = [
        re.sub(r"\s|`|np\.", "", one).replace("^", "**") for one in _outside_brackets(term, ":")
    ]
    found = [re.sub(r"""Q\(["'](.*?)["']\)""", r"\1", one) for one in found]
    wrapped = r"^(?:C|factor|as\.factor|bs|ns|cr|poly|scale|center)\(([^,()]+).*"
    return frozenset(re.sub(wrapped, r"\1", one) if is_loose else one for one in found)


def _without_levels(name: str) -> str:
    return ":".join(re.sub(r"(?<=[^=,( ])\[.*\]$", "", one) for one in _outside_brackets(name, ":"))


def _places_of(term: str, names: list[str]) -> list[int]:
    for is_loose in (False, True):
        for spellings in (names, list(map(_without_levels, names))):
            wanted = _factors(term, False)
            if found := [k for k, one in enumerate(spellings) if _factors(one, is_loose) == wanted]:
                return found
    terms = ", ".join(dict.fromkeys(map(_without_levels, names)))
    raise InputError(f"The analysis has no term {term!r}. Its terms are {terms}.")


def places_of(terms: Any, names: list[str]) -> list[int]:
    """Each term may be a coefficient, or stand for all those of a label or a spline."""
    given = list(map(str, terms)) if isinstance(terms, list | tuple) else [str(terms)]
    parts = [
        one for text in given for one in ([text] if text in names else _outside_brackets(text, "+"))
    ]
    if not parts:
        raise InputError("Name at least one term.")
    return sorted({k for part in parts for k in _places_of(part.strip(), names)})


def places_by_level(terms: Any, names: list[str], of_design: list[str]) -> list[int]:
    """In a multinomial model, a term stands for its coefficients at every level."""
    outcome = names[0].partition("[")[0]
    if f"{outcome}[" in str(terms):
        return places_of(terms, names)
    firsts = range(0, len(names), len(of_design))
    return [first + k for first in firsts for k in places_of(terms, of_design)]


def linear_combination(text: str, names: list[str]) -> tuple[Floats, Floats]:
    """(lines, k) weights, and the constants to subtract."""
    try:
        found = patsy.DesignInfo(names).linear_constraint(text.replace("`", ""))
    except patsy.PatsyError as error:
        raise InputError(
            f"The contrast {text!r} cannot be read: {error.message}. The coefficients are "
            f"{', '.join(names)}."
        ) from None
    return np.asarray(found.coefs), np.ravel(found.constants)
