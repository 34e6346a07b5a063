"""A design's numbers as the macros of plant.h, which every peer's source reads."""

from collections.abc import Mapping

import numpy as np

from swobs.codegen.formats import FLOAT32
from swobs.designer.arrays import Array, round_to_type
from swobs.designer.errors import InputError
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.model.losses import Losses


def plant_header(design: DropoutDesign, prefix: str, keeps_covariance: bool) -> str:
    """Return the text of plant.h."""
    macros = {
        "KEEPS_COVARIANCE": int(keeps_covariance),
        "HISTORIES": len(design.memory),
        "LOSS_SETS": design.losses.count,
        "LOSS_SET(lost)": _loss_set(design.losses),
        "GAINS": _braced(design.K.reshape(design.memory.size, -1)),
        "NEXT_HISTORY": f"{{{', '.join(map(str, design.memory.flat))}}}",
    }
    return _with_model(design, prefix, macros)


def replay_header(design: SensorDesign, prefix: str) -> str:
    """Return the text of plant.h for the Kalman filter that replays."""
    ages, parameters = [""] * len(design.Cz), ""
    for i, sensor in enumerate(design.sensors):
        parameters += f", uint32_t age_{i}" * sensor.takes_age
        for channel in sensor.channels:
            ages[channel] = f"age_{i}" if sensor.takes_age else str(sensor.ages[0])
    macros = {
        "MOMENTS": max(sensor.ages[1] for sensor in design.sensors) + 1,
        "AGE_PARAMETERS": parameters,
        "AGES": f"{{{', '.join(ages)}}}",
    }
    return _with_model(design, prefix, macros)


def _with_model(
    design: DropoutDesign | SensorDesign, prefix: str, own: Mapping[str, object]
) -> str:
    plant, Q = design.plant, design.model.Q
    if design.spec.type != "float32" or not plant.inputs:
        raise InputError(f"The peers need float32 and an input, which {design.spec.name} lacks.")
    macros = {
        "PEER(name)": f"{prefix}_##name",
        "STATES": len(design.Az),
        "PLANT_STATES": len(plant.states),
        "DISTURBANCES": len(plant.disturbances) * design.model.tracks_disturbance,
        "INPUTS": len(plant.inputs),
        "OUTPUTS": len(plant.outputs),
        "HAS_D": int(design.D.any()),
        "HAS_U_OFFSET": int(design.u_offset.any()),
        "HAS_Y_OFFSET": int(design.y_offset.any()),
        "Q_IS_DIAGONAL": int(not np.triu(Q, 1).any()),
        "MODEL_A": _braced(design.Az),
        "MODEL_B": _braced(design.Bz),
        "MODEL_AB": _braced(np.hstack([design.Az, design.Bz])),
        "MODEL_C": _braced(design.Cz),
        "MODEL_D": _braced(design.D),
        "MODEL_Q": _braced(Q),
        "SENSOR_VARIANCE": _braced(design.noise.sensor**2),
        "U_OFFSET": _braced(design.u_offset),
        "Y_OFFSET": _braced(design.y_offset),
        **own,
    }
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())


def _loss_set(losses: Losses) -> str:
    """Return the index of a mask that is trusted to lose whole groups, and nothing else."""
    firsts = [group[0] for group in losses.groups]
    if firsts == list(range(len(losses.channels))):
        return "(lost)"
    bits = [f"((lost) >> {channel} & 1u) << {bit}" for bit, channel in enumerate(firsts)]
    return f"({' | '.join(bits) or 0})"


def _braced(values: Array) -> str:
    if values.ndim > 1:
        return f"{{{', '.join(map(_braced, values))}}}"
    return f"{{{', '.join(FLOAT32.c_literal(each) for each in round_to_type(values, 'float32'))}}}"
