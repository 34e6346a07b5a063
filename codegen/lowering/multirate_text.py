"""What the C header says of the multi-rate observer."""

from swobs.codegen.lowering.wording import sampling
from swobs.designer.multirate.observer import MultirateDesign


def description(design: MultirateDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee(), _STATUS)


def _equations(design: MultirateDesign) -> tuple[str, ...]:
    feedthrough = " - D u[k]" if design.D.any() else ""
    drive = " + B u[k]" if design.plant.inputs else ""
    return (
        'An observer of the state x, by the method "multirate" (Okajima, Hosoe and Hagiwara), '
        f"{sampling(design)}",
        f"correct: e[k] = y[k] - C x[k]{feedthrough}, for the sensors that are due",
        f"predict: x[k+1] = A x[k]{drive} + L[k mod {design.schedule.frame}] e[k]",
        "After step or correct, the estimate is x[k]. It is a prediction: it has seen y up to "
        "sample k - 1, and not this sample's. The first step after init is sample 0. Step at "
        "every sample, also when no sensor is due. After init, step or predict, `due` has the "
        "bits of the sensors to read for the next step. Do not write to it.",
    )


_STATUS = (
    "A sensor that is not due is ignored, whatever its entry of y and its bit of `lost` hold. "
    "UNCERTIFIED is raised if one that is due is lost or not finite. The step then goes on "
    "without it, and the schedule keeps its phase."
)
