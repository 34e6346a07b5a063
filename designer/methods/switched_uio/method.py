"""The registry's record of the method "switched-uio"."""

from swobs.designer.design import Design
from swobs.designer.methods.record import Method
from swobs.designer.methods.switched_uio import SCOPE
from swobs.designer.methods.switched_uio.design import SwitchedDesign
from swobs.designer.methods.switched_uio.innovations import SwitchedInnovations
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.methods.switched_uio.synthesis import design_switched_uio

    return design_switched_uio(spec, progress)


SWITCHED_UIO = Method(SCOPE, SwitchedDesign, _synthesize, SwitchedInnovations)
