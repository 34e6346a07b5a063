"""The spec as tables: its matrices with named rows and columns, and all its other keys."""

import json
from collections.abc import Iterator

import numpy as np

from swobs._report.tables import TextTable, format_number, matrix_table
from swobs.designer.design import Design
from swobs.designer.model.plant import mode_matrices
from swobs.designer.model.sensors import Sensor
from swobs.designer.spec.schema import Matrices

_NAMES = ("states", "inputs", "outputs", "disturbances")


def signals(design: Design) -> dict[str, tuple[str, ...]]:
    """Return the names of each kind of signal that the plant has."""
    kinds = zip(("States x", "Inputs u", "Outputs y", "Disturbances d"), _NAMES, strict=True)
    return {kind: names for kind, key in kinds if (names := getattr(design.plant, key))}


def equations(design: Design) -> list[str]:
    """Return the plant's two equations, with the terms that it has."""
    used = _letters_in_use(design)
    moves = "dx/dt" if design.spec.plant.time == "continuous" else "x[k+1]"

    def terms(**factors: str) -> str:
        return " + ".join(f"{letter} {of}" for letter, of in factors.items() if letter in used)

    return [
        f"{'E ' * ('E' in used)}{moves} = {terms(A='x', B='u', Bd='d', H='phi')}",
        f"y = {terms(C='x', D='u', Dd='d')}",
    ]


def matrices(design: Design) -> Iterator[TextTable]:
    """Yield the matrices as the spec has them, before sampling. One that modes share comes once."""
    plant, modes, used = design.plant, mode_matrices(design.spec), _letters_in_use(design)
    numbered = [f"equation {i + 1}" for i in range(len(plant.A))]
    rows, terms = numbered if "E" in used else plant.states, plant.nonlinear_terms
    axes = {
        "E": (rows, plant.states),
        "A": (rows, plant.states),
        "B": (rows, plant.inputs),
        "Bd": (rows, plant.disturbances),
        "H": (rows, terms),
        "C": (plant.outputs, plant.states),
        "D": (plant.outputs, plant.inputs),
        "Dd": (plant.outputs, plant.disturbances),
    }
    letters = [letter for letter in axes if letter in used]
    own = [x for x in letters if any(not np.array_equal(mode[x], modes[0][x]) for mode in modes)]
    for letter in letters:
        if letter not in own:
            yield matrix_table(letter, *axes[letter], modes[0][letter], "Every mode" * bool(own))
    for number, mode in enumerate(modes, 1):
        for letter in own:
            yield matrix_table(letter, *axes[letter], mode[letter], f"Mode {number}")


def sensors(design: Design) -> TextTable:
    """Return the sensors as the observer takes them: on the grid of dt, with defaults filled in."""
    dt, outputs = design.plant.dt, design.plant.outputs

    def row(sensor: Sensor) -> tuple[str, ...]:
        return (
            sensor.name,
            ", ".join(outputs[channel] for channel in sensor.channels),
            format_number(sensor.period * dt),
            format_number(sensor.jitter * dt),
            " to ".join(dict.fromkeys(format_number(age * dt) for age in sensor.ages)),
            f"{format_number(100 * sensor.loss)}%",
            format_number(sensor.longest_gap * dt),
            "none" if sensor.gate is None else format_number(sensor.gate),
        )

    times = ["period (s)", "jitter (s)", "delay (s)"]
    columns = ["outputs", *times, "loss", "longest gap covered (s)", "gate (sigmas)"]
    return TextTable("Sensor", columns, [row(sensor) for sensor in design.sensors])


def settings(design: Design) -> dict[str, str]:
    """Return every other key that has a value, by its place in the spec."""
    found: dict[str, object] = {}
    shown = (*Matrices.model_fields, *_NAMES)
    for name, content in design.spec.model_dump(mode="json", exclude_none=True).items():
        if name == "mode":
            found |= {
                f"next of mode {i}": m["next"] for i, m in enumerate(content, 1) if "next" in m
            }
        elif name == "sensor":
            for table in content:
                own = {k: v for k, v in table.items() if k not in ("name", "outputs")}
                found[f'sensor "{table["name"]}"'] = own
        elif isinstance(content, dict):
            own = {k: v for k, v in content.items() if name != "plant" or k not in shown}
            found |= {f"{name}.{key}": value for key, value in own.items()}
        else:
            found[name] = content
    return {key: json.dumps(value, ensure_ascii=False) for key, value in found.items()}


def _letters_in_use(design: Design) -> set[str]:
    used = {"A", "C"}
    for mode in mode_matrices(design.spec):
        used |= {letter for letter, values in mode.items() if letter != "E" and values.any()}
        if not np.array_equal(mode["E"], np.eye(len(design.plant.states))):
            used.add("E")
    return used
