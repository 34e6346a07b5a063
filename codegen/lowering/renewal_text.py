"""What the C header says of the renewal law."""

from swobs.codegen.lowering.wording import sampling
from swobs.designer.renewal.observer import RenewalDesign


def description(design: RenewalDesign) -> tuple[str, ...]:
    """Return the paragraphs: the equations, the guarantee, and when the flag is raised."""
    return (*_equations(design), *design.guarantee(), _status(design))


def _equations(design: RenewalDesign) -> tuple[str, ...]:
    feedthrough = " - D u[k]" if design.D.any() else ""
    drive = " + B u[k]" if design.plant.inputs else ""
    return (
        'An observer of the state x and its disturbance d, by the method "renewal" (Sugimoto), '
        f"{sampling(design)}",
        f"correct, at most one lost: x[k] = xi[k] + M (y[k] - C p[k]{feedthrough})",
        "correct, otherwise: x[k] = xi[k] + Bd d[k-1]",
        f"then: r[k] = y[k] - C x[k]{feedthrough}, d[k+1] = d[k] + Ld r[k]",
        f"predict: p[k+1] = A x[k]{drive}, xi[k+1] = p[k+1] + Lx r[k]",
        "M, Lx and Ld are picked by the channels lost at this sample, and use only those that "
        "arrived. After step or correct, the estimates are x[k] and d[k]. x has seen this "
        "sample's y only if at most one was lost. d has not seen this sample's y.",
    )


def _status(design: RenewalDesign) -> str:
    lost = "more than one channel or group" if design.certified_lost else "any channel"
    return (
        f"UNCERTIFIED is raised at every sample with {lost} lost, however short the burst, and "
        "if a reliable channel or part of a group is lost. Its absence says that the error of x "
        "is decaying from where the last such sample left it. It says nothing of d."
    )
