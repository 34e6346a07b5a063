"""Designs with random coefficients and no certificate, for tests of what comes after design."""

import numpy as np

from swobs.designer.arrays import round_to_type
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.model.disturbance import augmented_model
from swobs.designer.model.losses import resolve_losses
from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import sampled_plant
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


def made_up_design(
    *, states=2, inputs=1, outputs=3, method="do", type="float32", plain=False, memory=None, **loss
):
    """Return a design whose gains all differ. Unless it is `plain`, it has D and offsets."""
    random = np.random.default_rng(0)

    def draw(*shape):
        return random.uniform(0.1, 0.9, shape) * random.choice([-1, 1], shape)

    given = {"A": draw(states, states) / states, "C": draw(outputs, states), "Bd": draw(states, 1)}
    if inputs:
        given["B"] = draw(states, inputs)
    if inputs and not plain:
        given |= {"D": draw(outputs, inputs), "u_offset": 5 * draw(inputs)}
    if not plain:
        given["y_offset"] = 20 * draw(outputs)
    spec = {
        "name": "made_up",
        "type": type,
        "plant": {"time": "discrete", "dt": 0.1} | {k: v.tolist() for k, v in given.items()},
        "loss": loss,
    }
    spec = validate_as(Spec, spec)
    plant = sampled_plant(spec)
    model = augmented_model(plant, resolve_noise(spec.noise, plant), method, spec.observer)
    losses = resolve_losses(spec.loss, plant.outputs)
    memory = np.zeros((1, losses.count), int) if memory is None else np.array(memory)
    K = draw(*memory.shape, *model.Cz.T.shape) * losses.received[:, None, :] / (20 * outputs)
    coefficients = {"K": K} | {name: getattr(model, name) for name in ("Az", "Bz", "Cz")}
    coefficients |= {name: getattr(plant, name) for name in ("D", "u_offset", "y_offset")}
    return DropoutDesign(
        method=method,
        spec=spec,
        memory=memory,
        decoupled=[],
        decay=0.5,
        factors=np.zeros(0),
        **{name: round_to_type(values, type) for name, values in coefficients.items()},
    )


def counting_memory(rows, sets):
    """Return the memory that counts the samples in a row with any loss, up to `rows` - 1."""
    return np.minimum(np.arange(rows) + 1, rows - 1)[:, None] * (np.arange(sets) > 0)


SHAPES = {
    "plain": {"plain": True, "max_lost": 1, "max_burst": 2},
    "feedthrough and offsets": {"inputs": 2, "max_burst": 2},
    "no inputs": {"inputs": 0, "method": "luenberger", "max_lost": 2},
    "float64": {"type": "float64", "max_lost": 1},
    "groups and reliable": {"outputs": 6, "groups": [["y1", "y5"]], "reliable": ["y3"]},
    "one loss set": {"outputs": 2, "reliable": ["y1", "y2"]},
    "one channel": {"outputs": 1, "states": 1, "max_lost": 1},
    "memory": {"memory": counting_memory(3, 8), "max_lost": 1, "max_burst": 2},
    "memory alone": {"outputs": 1, "reliable": ["y1"], "memory": [[1], [2], [0]]},
    "32 channels": {"outputs": 32, "groups": [[f"y{i}" for i in range(1, 32)]], "max_lost": 1},
}
"""Arguments of `made_up_design`, which between them take every path of the lowering."""
