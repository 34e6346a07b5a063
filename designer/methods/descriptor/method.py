"""The registry's record of the method "descriptor"."""

from swobs.designer.design import Design
from swobs.designer.methods.descriptor import SCOPE
from swobs.designer.methods.descriptor.design import DescriptorDesign
from swobs.designer.methods.descriptor.innovations import descriptor_innovations
from swobs.designer.methods.record import Method
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.methods.descriptor.synthesis import design_descriptor

    return design_descriptor(spec, progress)


DESCRIPTOR = Method(SCOPE, DescriptorDesign, _synthesize, descriptor_innovations)
