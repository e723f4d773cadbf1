"""The public surface as plain data. `python -m tests.released` prints it, to record a release."""

import argparse
import dataclasses
import inspect
import json

import bayes_smsn as bs
import em_reference as em
from bayes_smsn.cli.arguments import build_parser


def _arguments(function):
    return [
        [name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for name, one in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    ]


def _members(cls, built_by_users):
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("bayes", "em_ref"))]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    members = {
        name: _arguments(member) if callable(member := getattr(cls, name, None)) else None
        for name in sorted(names)
    }
    return members | ({"()": _arguments(vars(cls).get("__init__", cls))} if built_by_users else {})


def python_surface():
    """Each public name and member, with its arguments if it is called."""
    from bayes_smsn.clustering.stacking import Stack
    from bayes_smsn.views.imputer_plots import ImputerPlots
    from bayes_smsn.views.plots import Plots

    public = {f"{m.__name__}.{name}": getattr(m, name) for m in (bs, em) for name in m.__all__}
    surface = {}
    for name, value in (
        public | {"Imputer.plot": ImputerPlots, "Fit.plot": Plots, "Selection.stacked": Stack}
    ).items():
        surface[name] = _arguments(value) if inspect.isfunction(value) else None
        if inspect.isclass(value) and not issubclass(value, Exception):
            built = value.__name__.startswith(("Priors", "Param", "SMSN", "Mv", "Block", "Ext"))
            surface |= {f"{name}.{key}": one for key, one in _members(value, built).items()}
    return surface


def command_surface():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "action": type(action).__name__,
            "nargs": action.nargs,
            "type": getattr(action.type, "__name__", None),
            "default": repr(action.default),
            "required": action.required,
            "choices": list(action.choices or ()),
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
        if action.dest != "help"
    }


if __name__ == "__main__":
    lines = (python_surface() | command_surface()).items()
    print("{", ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in lines), "}", sep="\n")
