"""What is public stays as it is. `SWOBS_REFRESH=1 pytest tests/compatibility` adds to the list.

A line of public.txt may be added, or gain an optional argument. None may be taken away, and a
refresh that would do so fails and writes nothing.
"""

import inspect
import os
import re
from dataclasses import is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from pydantic import BaseModel
from typer.main import get_command

import swobs
from swobs._cli.application import application
from swobs.designer.model.plant import Plant

EXPECTED = Path(__file__).with_name("public.txt")
PARTLY_PUBLIC = {
    swobs.Spec: "name type",
    swobs.Design: "check figures guarantee method notes plant spec with_phi",
    Plant: "A B Bd C D disturbances dt inputs outputs states",
}


def shown(annotation):
    """Return a type without its modules. NumPy's arrays print differently in each version."""
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    if re.search(r"numpy|NDArray|ArrayLike", text):
        return "array"
    return re.sub(r"(\w+\.)+(?=\w)", "", text)


def call(name, function):
    """Return a signature with its defaults and its result, but not the types that it accepts."""
    signature = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    arguments = re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(parameters)))
    return f"{name}{arguments} -> {shown(signature.return_annotation)}"


def members_of(kind):
    if kind in PARTLY_PUBLIC:
        return PARTLY_PUBLIC[kind].split()
    names = {*dir(kind), *get_type_hints(kind)}
    return sorted(name for name in names - set(dir(Exception)) if not name.startswith("_"))


def class_lines(kind):
    for name in members_of(kind):
        member, path = getattr(kind, name, None), f"{kind.__name__}.{name}"
        if inspect.isfunction(member):
            yield call(path, member)
        elif isinstance(member, property):
            yield f"{path}: {shown(get_type_hints(member.fget)['return'])}"
        elif issubclass(kind, swobs.SwobsError):
            yield f"{path} = {member}"
        else:
            yield f"{path}: {shown(get_type_hints(kind)[name])}"


def python_lines():
    for name in swobs.__all__:
        public = getattr(swobs, name)
        if inspect.isfunction(public):
            yield call(name, public)
        elif inspect.isclass(public):
            yield call(name, public.__init__) if public is swobs.Observer else f"class {name}"
            yield from class_lines(public)
        else:
            yield f"{name} = {shown(public)}"
    yield from class_lines(Plant)


def command_lines():
    for name, command in get_command(application).commands.items():
        for parameter in command.params:
            is_option = parameter.opts[0].startswith("-")
            words = [*parameter.opts, *parameter.secondary_opts] if is_option else ["ARGUMENT"]
            yield f"swobs {name} {' '.join(words)}{' (required)' * parameter.required}"
        yield f"swobs {name}"


def key_lines(annotation, path="key "):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{path}{name}{' (required)' * field.is_required()}"
            yield from key_lines(field.annotation, f"{path}{name}.")
    for part in get_args(annotation):
        yield from key_lines(part, path)


def extends(line, promised):
    """Return whether a line is the promised one, perhaps with optional arguments at its end."""
    if line == promised or ") -> " not in promised:
        return line == promised
    start, result = promised.rsplit(") -> ", 1)
    optional = r"(?:(?:, |(?<=\())(?:\*|\w+=[^,]+))+"
    return bool(re.fullmatch(rf"{re.escape(start)}{optional}\) -> {re.escape(result)}", line))


def refresh(path, found):
    promised = path.read_text().splitlines()
    dropped = [old for old in promised if not any(extends(line, old) for line in found)]
    assert dropped == [], "These were promised to users, and must keep working."
    path.write_text("\n".join(found) + "\n")


@pytest.mark.parametrize(
    "line",
    [
        "ran(a, b=1) -> None",
        "run(a) -> None",
        "run(a, b=2) -> None",
        "run(a, c=0, b=1) -> None",
        "run(a, b=1, *, c) -> None",
        "run(a, b=1) -> int",
    ],
)
def test_a_refresh_cannot_drop_or_change_a_promise(line, tmp_path):
    path = tmp_path / "public.txt"
    path.write_text("run(a, b=1) -> None\n")
    with pytest.raises(AssertionError, match="promised to users"):
        refresh(path, [line])
    assert path.read_text() == "run(a, b=1) -> None\n"


def test_a_refresh_takes_new_names_and_optional_arguments(tmp_path):
    path, found = tmp_path / "public.txt", ["run(a, *, b=1) -> None", "ls(a=0) -> str", "class New"]
    path.write_text("run(a) -> None\nls() -> str\n")
    refresh(path, found)
    assert path.read_text().splitlines() == found


def test_names_arguments_fields_flags_and_keys_are_those_that_were_promised():
    found = [*python_lines(), *sorted(command_lines()), *sorted(key_lines(swobs.Spec))]
    if os.environ.get("SWOBS_REFRESH"):
        refresh(EXPECTED, found)
    assert found == EXPECTED.read_text().splitlines()


def test_no_result_is_of_a_private_type():
    def own_types(annotation):
        if isinstance(annotation, type) and annotation.__module__.startswith("swobs"):
            yield annotation
        for part in get_args(annotation):
            yield from own_types(part)

    public, results = [getattr(swobs, name) for name in swobs.__all__], []
    for each in public:
        if inspect.isfunction(each):
            results.append(get_type_hints(each)["return"])
        elif is_dataclass(each):
            results += get_type_hints(each).values()
    reached = {kind for result in results for kind in own_types(result)}
    assert swobs.Mismatch in reached
    assert [kind for kind in reached if kind not in public] == []
