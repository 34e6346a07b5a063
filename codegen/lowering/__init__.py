"""From a Design to the Program that runs it. Each family has one module here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from swobs.codegen.ir import Program
from swobs.codegen.lowering.arithmetic import in_users_coordinates
from swobs.codegen.lowering.descriptor import lower_descriptor
from swobs.codegen.lowering.dropout import lower_dropout
from swobs.codegen.lowering.interval import lower_interval
from swobs.codegen.lowering.multirate import lower_multirate
from swobs.codegen.lowering.renewal import lower_renewal
from swobs.codegen.lowering.sensors import lower_sensors
from swobs.codegen.lowering.switched_uio import lower_switched_uio
from swobs.codegen.passes.ranges import require_in_range
from swobs.designer.design import Design, LinearDesign
from swobs.designer.io.fingerprint import fingerprint_of
from swobs.designer.methods.descriptor.design import DescriptorDesign
from swobs.designer.methods.dropout.design import DropoutDesign
from swobs.designer.methods.interval.design import IntervalDesign
from swobs.designer.methods.multirate.design import MultirateDesign
from swobs.designer.methods.renewal.design import RenewalDesign
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.switched_uio.design import SwitchedDesign

_LOWERINGS: dict[type[Design], Callable[[Any], Program]] = {
    DropoutDesign: lower_dropout,
    SensorDesign: lower_sensors,
    RenewalDesign: lower_renewal,
    MultirateDesign: lower_multirate,
    SwitchedDesign: lower_switched_uio,
    IntervalDesign: lower_interval,
    DescriptorDesign: lower_descriptor,
}


def lower(design: Design) -> Program:
    """Return the Program that computes this observer, with its coefficients as they are."""
    program = _LOWERINGS[type(design)](design)
    if isinstance(design, LinearDesign) and design.basis is not None:
        program = in_users_coordinates(program, design)
    require_in_range(program)
    return replace(program, dt=design.spec.plant.dt, fingerprint=fingerprint_of(design))
