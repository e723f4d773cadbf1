"""Substitution in a PyTensor graph."""

from typing import Any

from pytensor.graph.traversal import toposort


def replaced(outputs: list[Any], replacements: dict[Any, Any]) -> list[Any]:
    """Only what depends on a replaced variable is copied. PyTensor's `graph_replace` also copies an
    output that depends on none, and the copy of a model's variable is no longer that variable.
    """
    new = dict(replacements)
    for node in toposort(outputs, blockers=list(replacements)):
        if any(one in new for one in node.inputs):
            inputs = [new.get(one, one) for one in node.inputs]
            copy = node.clone_with_new_inputs(inputs, strict=False)
            new = dict(zip(node.outputs, copy.outputs, strict=True)) | new
    return [new.get(one, one) for one in outputs]
