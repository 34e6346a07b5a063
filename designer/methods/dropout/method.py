"""The registry's record of the methods "luenberger", "do", "uio" and "hybrid"."""

from swobs.designer.design import Design
from swobs.designer.methods.dropout import SCOPE
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.dropout.innovations import DropoutInnovations
from swobs.designer.methods.record import Method
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.comparison.choice import design_automatically
    from swobs.designer.methods.dropout.synthesis import design_dropout

    if spec.observer.method == "auto":
        return design_automatically(spec, progress)
    return design_dropout(spec, spec.observer.method, progress)


DROPOUT = Method(SCOPE, DropoutDesign, _synthesize, DropoutInnovations)
