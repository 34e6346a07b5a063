"""The registry's record of the method "interval"."""

from swobs.designer.design import Design
from swobs.designer.methods.interval import SCOPE
from swobs.designer.methods.interval.design import IntervalDesign
from swobs.designer.methods.record import Method
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.methods.interval.synthesis import design_interval

    return design_interval(spec, progress)


INTERVAL = Method(SCOPE, IntervalDesign, _synthesize)
