"""The registry's record of the method "multirate"."""

from swobs.designer.design import Design
from swobs.designer.methods.multirate import SCOPE
from swobs.designer.methods.multirate.design import MultirateDesign
from swobs.designer.methods.multirate.innovations import MultirateInnovations
from swobs.designer.methods.record import Method
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.methods.multirate.synthesis import design_multirate

    return design_multirate(spec, progress)


MULTIRATE = Method(SCOPE, MultirateDesign, _synthesize, MultirateInnovations)
