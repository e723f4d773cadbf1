"""Which of an analysis's terms the imputer did not know of, and so may have shrunk."""

from bayes_smsn.formulas.expressions import Node
from bayes_smsn.formulas.parsing import Formula, Term
from bayes_smsn.outcomes.poisson import Poisson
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


def imputers_formula(model: FormulaModel) -> Formula | None:
    """If it has the same outcome, under the same law."""
    analysis = model.settled.roles.analysis
    if not analysis:
        return None
    columns = dict(zip(model.table.titles, model.table.columns, strict=True))
    outcomes = {_meaning(one.outcome_node, columns) for one in (analysis.formula, model.formula)}
    families = analysis.family, model.family
    is_alike = families[0] is families[1] or all(isinstance(one, Poisson) for one in families)
    return analysis.formula if is_alike and len(outcomes) == 1 else None


def unknown_terms(model: FormulaModel) -> list[str]:
    """Any imputer knows each modelled column's own effect, the time's, and its group's level."""
    table = model.table
    formula = model.formula
    grouping = model.settled.grouping
    if not table.is_gap[:, list(model.places.values())].any():
        return []
    columns = dict(zip(table.titles, table.columns, strict=True))
    groups = list(map(str, grouping.names))
    plain = [Node("column", value=name) for name in (*columns, *groups)]
    if grouping.time is not None:
        plain.append(Node("C", (plain[grouping.time],)))
    fixed: set[frozenset[str]] = {frozenset([node.key]) for node in plain} | {frozenset()}
    slopes: set[frozenset[str]] = set()
    if own := imputers_formula(model):
        fixed |= {_meanings(own, term, columns) for term in own.fixed}
        slopes = {_meanings(own, term, columns) for term in own.random}
        fixed |= {one | {Node("column", value=name).key} for one in slopes for name in groups}
    labels = [(name,) for name, column in columns.items() if column.is_labelled]
    columns |= {name: Column(name, "nominal", is_labelled=True) for name in groups}
    found = [
        ":".join(one) for one in formula.fixed if _meanings(formula, one, columns) not in fixed
    ]
    if own:
        known = {*own.predictors, *groups}
        found += [one for one in formula.strata if not known >= set(formula.columns_of([one]))]
    for bar in formula.bars:
        is_tier = set(bar.columns) <= set(groups)
        random = set(slopes) if is_tier else set()
        if is_tier or bar.columns in labels:
            random.add(frozenset())
        unknown = [one for one in bar.terms if _meanings(formula, one, columns) not in random]
        found += [f"({':'.join(one) or 1} | {bar.name})" for one in unknown]
    return found
