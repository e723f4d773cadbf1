"""The classes that a file may describe. Their names, and their fields', are part of the format."""

from typing import Any

from bayes_smsn.model.links.coding import Coding
from bayes_smsn.model.links.curve import Curve
from bayes_smsn.model.links.cutoffs import Cutoffs
from bayes_smsn.model.links.questions import Questions
from bayes_smsn.model.links.units import Units
from bayes_smsn.results.storage.plain import from_plain, to_plain
from bayes_smsn.tables.censoring import Censoring
from bayes_smsn.tables.mixed.column import Column
from bayes_smsn.tables.relations.equations import Equations
from bayes_smsn.tables.relations.recodes import Recode
from bayes_smsn.tables.relations.relations import Relations

_RECORDS = Column, Censoring, Relations, Recode, Equations, Coding, Curve, Cutoffs, Questions, Units


def store_records(value: Any) -> Any:
    return to_plain(value, records=_RECORDS)


def restore_records(plain: Any) -> Any:
    return from_plain(plain, _RECORDS)
