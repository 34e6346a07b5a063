"""What the C header says of the descriptor observer."""

from swobs.codegen.lowering.wording import sampling
from swobs.designer.descriptor.observer import DescriptorDesign


def description(design: DescriptorDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee(), _status(design))


def _equations(design: DescriptorDesign) -> tuple[str, ...]:
    plant, nonlinear = design.plant, design.task.terms > 0
    drive = (" + TB u[k-1]" if plant.inputs else "") + (" + TH phi" if nonlinear else "")
    paragraphs = [
        'An observer of the state x, by the method "descriptor" (Koenig, Marx and Jacquet), '
        f"{sampling(design)}",
        f"correct: x[k] = Pi x[k-1] + K m[k-1]{drive} + N m[k], where m[k] = y[k]"
        + (" - D u[k]" if design.D.any() else ""),
        ("The matrices are picked by the modes of samples k-1 and k. " * design.needs_mode)
        + "After step or correct, the estimate is x[k], and has seen this sample's y. Only at "
        "the first sample after init is it still x0.",
    ]
    if nonlinear:
        formulas = design.spec.nonlinearity and design.spec.nonlinearity.phi
        paragraphs.append(
            "The caller computes phi = phi(x[k-1], u[k-1], k-1), from the estimate that the last "
            "call left, and from the u given to that step or predict, with its offset in. The "
            "first call after init ignores phi."
        )
        paragraphs += [f"phi[{i}] = {text}" for i, text in enumerate(formulas or ())]
    return tuple(paragraphs)


def _status(design: DescriptorDesign) -> str:
    modes = ", a mode out of range, or a switch that the spec forbids" if design.needs_mode else ""
    return (
        f"UNCERTIFIED is raised at a sample with a channel lost{modes}. That disturbs this "
        "estimate and the next, and the error decays as certified from there."
    )
