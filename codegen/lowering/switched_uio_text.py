"""What the C header says of the switched unknown-input observer."""

from swobs.codegen.lowering.wording import sampling
from swobs.designer.switched_uio.observer import SwitchedDesign


def description(design: SwitchedDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee(), _status(design))


def _equations(design: SwitchedDesign) -> tuple[str, ...]:
    unknown, smoothing = bool(design.plant.disturbances), design.spec.observer.smoothing
    seen = "x has seen y up to the last sample, not this one."
    if unknown:
        seen = (
            "x and d have seen this sample's y. d is the input that acted from the last sample to "
            "this one, " + (f"smoothed over {smoothing:g} s." if smoothing else "unfiltered.")
        )
    return (
        'An observer of a plant whose mode is known, by the method "switched-uio" (Chen, Yang, Xie '
        f"and Zhang), {sampling(design)}"
        + " Here y is less D u, with the D of its own sample's mode."
        * bool(design.D.any()),
        "predict: dx = (A - I) x[k]" + " + B u[k]" * bool(design.plant.inputs),
        f"correct: x[k+1] = x[k] + dx{' + V r' * unknown} + W (y[k] - C x[k])",
        *["with r = y[k+1] - y[k] - C dx, and d[k+1] = J r"] * unknown,
        f"The matrices are those of the mode given at sample k. After step or correct, {seen} "
        "The first sample after init only stores y.",
    )


def _status(design: SwitchedDesign) -> str:
    early = f"at a switch less than {design.dwell} samples after the last, " * (design.dwell > 1)
    return (
        f"UNCERTIFIED is raised {early}for a mode out of range, at a sample with a lost channel, "
        "and at the sample after that. With any channel lost, none is used: x follows the model, "
        "and d keeps its value."
    )
