"""The registry's record of the observers with gains by age."""

from swobs.designer.design import Design
from swobs.designer.methods.record import Method
from swobs.designer.methods.sensors import SCOPE
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec


def _synthesize(spec: Spec, progress: Progress) -> Design:
    from swobs.designer.methods.sensors.synthesis import design_automatically, design_sensors

    if spec.observer.method == "auto":
        return design_automatically(spec, progress)
    return design_sensors(spec, spec.observer.method, progress)


SENSORS = Method(SCOPE, SensorDesign, _synthesize)
