"""Which of an analysis's terms the imputer did not know of, and so may have shrunk."""

from bayes_smsn.formulas.expressions import Node
from bayes_smsn.formulas.parsing import Formula, Term
from bayes_smsn.pooling.formula_model import FormulaModel
from bayes_smsn.table.column import Column


def _meaning(node: Node, columns: dict[str, Column]) -> str:
    """The same for factors that span the same columns."""
    node = node.bare
    while node.operation in ("scale", "center"):
        node = node.arguments[0].bare
    column = columns.get(node.columns[0]) if len(node.columns) == 1 else None
    if column and (column.is_labelled or len(column.levels) == 2):
        return Node("column", value=node.columns[0]).key
    return node._replace(value=()).key if node.operation == "C" else node.key


def _meanings(formula: Formula, term: Term, columns: dict[str, Column]) -> frozenset[str]:
    return frozenset(_meaning(formula.factors[name], columns) for name in term)


def unknown_terms(model: FormulaModel) -> list[str]:
    """Any imputer knows each modelled column's own effect, the time's, and its group's level."""
    table = model.table
    formula = model.formula
    grouping = model.settled.grouping
    if not table.is_gap[:, list(model.places.values())].any():
        return []
    columns = dict(zip(table.titles, table.columns, strict=True))
    group = None if grouping.group is None else str(grouping.group)
    plain = [Node("column", value=name) for name in (*columns, group)]
    if grouping.time is not None:
        plain.append(Node("C", (plain[grouping.time],)))
    fixed: set[frozenset[str]] = {frozenset([node.key]) for node in plain} | {frozenset()}
    random: set[frozenset[str]] = set()
    if formula.group == group or (formula.group in columns and columns[formula.group].is_labelled):
        random.add(frozenset())
    analysis = model.settled.roles.analysis
    if analysis and analysis.family is model.family:
        own = analysis.formula
        outcomes = {_meaning(one.factors[one.outcome], columns) for one in (own, formula)}
        if len(outcomes) == 1:
            fixed |= {_meanings(own, term, columns) for term in own.fixed}
            slopes = {_meanings(own, term, columns) for term in own.random}
            random |= slopes if formula.group == group else set()
            fixed |= {one | {plain[len(columns)].key} for one in slopes}
    if group in model.columns:
        columns[group] = Column(group, "nominal", is_labelled=True)
    found = [
        ":".join(one) for one in formula.fixed if _meanings(formula, one, columns) not in fixed
    ]
    return found + [
        f"({':'.join(one) or 1} | {formula.group})"
        for one in formula.random
        if _meanings(formula, one, columns) not in random
    ]
