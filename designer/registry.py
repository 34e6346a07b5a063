"""The observer methods by name: where a spec enters the designer."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from swobs.designer.analysis.rounding import require_precision
from swobs.designer.comparison.choice import design_automatically
from swobs.designer.design import Design
from swobs.designer.methods.descriptor.synthesis import design_descriptor
from swobs.designer.methods.dropout.design import METHODS as DROPOUT_METHODS
from swobs.designer.methods.dropout.synthesis import design_dropout
from swobs.designer.methods.interval.synthesis import design_interval
from swobs.designer.methods.multirate.synthesis import design_multirate
from swobs.designer.methods.renewal.synthesis import design_renewal
from swobs.designer.methods.switched_uio.synthesis import design_switched_uio
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.family import family_of, require_meaningful_keys
from swobs.designer.spec.schema import Spec


def _design_as_specified(spec: Spec, progress: Progress) -> Design:
    return design_dropout(spec, spec.observer.method, progress)


_DESIGNERS: dict[str, Callable[[Spec, Progress], Design]] = {
    "auto": design_automatically,
    **dict.fromkeys(DROPOUT_METHODS, _design_as_specified),
    "renewal": design_renewal,
    "multirate": design_multirate,
    "switched-uio": design_switched_uio,
    "interval": design_interval,
    "descriptor": design_descriptor,
}


def design_observer(spec: Spec, progress: Progress = silent) -> Design:
    """Return a certified design, or raise DesignError."""
    require_meaningful_keys(spec)
    family = family_of(spec)
    designer = _DESIGNERS[spec.observer.method if family == "dropout" else family]
    # Threads would make the last digits depend on the load, and are slower on small matrices.
    with threadpool_limits(limits=1):
        design = designer(spec, progress)
    design.check()
    require_precision(design.error_dynamics(), spec.type)
    return design
