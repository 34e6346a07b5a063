"""The registry's record of the method "renewal"."""

from swobs.designer.design import Design
from swobs.designer.methods.record import Method
from swobs.designer.methods.renewal import SCOPE
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.renewal.innovations import RenewalInnovations
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.methods.renewal.synthesis import design_renewal

    return design_renewal(spec, progress)


RENEWAL = Method(SCOPE, RenewalDesign, _synthesize, RenewalInnovations)
