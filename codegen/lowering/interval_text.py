"""What the header of an interval observer says."""

from swobs.codegen.lowering.wording import START, sampling
from swobs.designer.interval.observer import IntervalDesign

INIT = (
    f"{START} With x0 NULL the first state must be in the spec's "
    "box, from bounds.x0_low to bounds.x0_high. Otherwise the first state minus x0 must be."
)


def description(design: IntervalDesign) -> tuple[str, ...]:
    """Return the equations, the guarantee and the meaning of the status."""
    return (
        'Bounds on the state x, by the method "interval" (Rotondo, Efimov, Cristofaro and '
        f"Johansen), {sampling(design)}",
        "Each rule bounds one state by\n"
        "  x[k] = M x[k-1] + G u[k-1] + L y[k-1] + N (y[k] - D u[k]) +- margin\n"
        "with x[k-1] anywhere in the last box. The global box is the intersection of the rules "
        "whose signals arrived. After step or correct, it has seen every y up to and including "
        "this sample's.",
        *design.guarantee(),
        "A lost channel raises no flag. UNCERTIFIED and NOT_FINITE are both raised while a bound "
        "is infinite. Data that contradict the spec's bounds, or two calls of predict in a row, "
        "make every bound infinite; not every such contradiction can be seen.",
    )
