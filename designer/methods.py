"""The observer methods by name: where a spec enters the designer."""

from collections.abc import Callable
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from swobs.designer.comparison.choice import design_automatically
from swobs.designer.descriptor.observer import DescriptorDesign
from swobs.designer.descriptor.synthesis import design_descriptor
from swobs.designer.design import Design
from swobs.designer.dropout.claims import METHODS as DROPOUT_METHODS
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.synthesis import design_dropout
from swobs.designer.errors import InputError
from swobs.designer.family import family_of, require_meaningful_keys
from swobs.designer.interval.observer import IntervalDesign
from swobs.designer.interval.synthesis import design_interval
from swobs.designer.multirate.observer import MultirateDesign
from swobs.designer.multirate.synthesis import design_multirate
from swobs.designer.progress import Progress, silent
from swobs.designer.renewal.observer import RenewalDesign
from swobs.designer.renewal.synthesis import design_renewal
from swobs.designer.spec import Spec
from swobs.designer.switched_uio.observer import SwitchedDesign
from swobs.designer.switched_uio.synthesis import design_switched_uio
from swobs.designer.validation import suggestion


@dataclass(frozen=True)
class _Family:
    design_class: type[Design]
    design: Callable[[Spec, Progress], Design]


def _design_as_specified(spec: Spec, progress: Progress) -> Design:
    return design_dropout(spec, spec.observer.method, progress)


_FAMILIES = {
    **dict.fromkeys(DROPOUT_METHODS, _Family(DropoutDesign, _design_as_specified)),
    "renewal": _Family(RenewalDesign, design_renewal),
    "multirate": _Family(MultirateDesign, design_multirate),
    "switched-uio": _Family(SwitchedDesign, design_switched_uio),
    "interval": _Family(IntervalDesign, design_interval),
    "descriptor": _Family(DescriptorDesign, design_descriptor),
}


def design_observer(spec: Spec, progress: Progress = silent) -> Design:
    """Return a certified design, or raise DesignError."""
    require_meaningful_keys(spec)
    family = family_of(spec)
    method = spec.observer.method if family == "dropout" else family
    designer = design_automatically if method == "auto" else _FAMILIES[method].design
    # Threads would make the last digits depend on the load, and are slower on small matrices.
    with threadpool_limits(limits=1):
        design = designer(spec, progress)
    design.check()
    return design


def design_class(method: str) -> type[Design]:
    """Return the type of the designs that a method makes."""
    if method == "auto":
        raise InputError('A design names the method that was chosen, not "auto". Design it again.')
    if method not in _FAMILIES:
        raise InputError(f'The method "{method}" is not known. {suggestion(method, _FAMILIES)}')
    return _FAMILIES[method].design_class
