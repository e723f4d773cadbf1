"""A program written against a release keeps working, and means the same."""

import json

import pytest
from numpy.testing import assert_allclose

from tests import released, released_program, released_program_2, released_program_3
from tests.support import DATA, may_not_converge

SURFACES = sorted(DATA.glob("surface_*.json"))


def broken_arguments(then, now):
    """A call made then must bind now as it did, with the same defaults."""
    positional = [one for one in then if one[1].startswith("POSITIONAL")]
    old_names = {name for name, _, _ in then}
    needed = [
        name for name, kind, default in now if default is None and not kind.startswith("VAR_")
    ]
    return (
        [one for one in then if one not in now]
        + ["order"] * (now[: len(positional)] != positional)
        + [name for name in needed if name not in old_names]
    )


def broken_flag(then, now):
    lost_choices = set(then["choices"]) - set(now["choices"]) if now["choices"] else ()
    changed = [key for key in ("action", "nargs", "type", "default") if then[key] != now[key]]
    return [*changed, *lost_choices, *["required"] * (now["required"] > then["required"])]


@pytest.mark.parametrize("path", SURFACES, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_remains(path):
    then, flags = json.loads(path.read_text()), released.command_surface()
    now = released.python_surface() | flags
    assert not set(then) - set(now)
    faults = {
        name: (broken_flag if name in flags else broken_arguments)(then[name], now[name])
        for name in then
        if then[name] is not None
    }
    assert not {name: found for name, found in faults.items() if found}
    commands = {name.split()[0] for name in then if name in flags}
    new_flags = [name for name in flags if name not in then and name.split()[0] in commands]
    assert not [name for name in new_flags if flags[name]["required"]]


@pytest.mark.parametrize(
    "later",
    [lambda a, c=1, *, b=2: 0, lambda a, b=3, *, c=1: 0, lambda a, b=2, *, c=1, d: 0, lambda a: 0],
)
def test_a_changed_signature_is_noticed(later):
    then = released._arguments(lambda a, b=2, *, c=1: 0)
    assert broken_arguments(then, released._arguments(later))
    assert not broken_arguments(then, released._arguments(lambda a, b=2, *, d=0, c=1: 0))


@may_not_converge
def test_a_released_program_gets_the_same_answers():
    then, now = json.loads((DATA / "answers_02cea9f.json").read_text()), released_program.results()
    for name, values in then["numbers"].items():  # optimisers stop within 1e-3 of the top
        assert_allclose(now["numbers"][name], values, 1e-3, 1e-3, err_msg=name)
    for name, labels in then["names"].items():
        assert set(labels) <= set(now["names"][name]), name


@pytest.mark.filterwarnings("ignore:These tables were imputed without")
def test_files_of_format_2_give_the_answers_that_they_gave():
    then = json.loads((DATA / "answers_8b0c3c2.json").read_text())
    assert released_program_2.results() == then


@may_not_converge
def test_files_of_format_3_give_the_answers_that_they_gave():
    assert released_program_3.results() == json.loads((DATA / "answers_format_3.json").read_text())
