"""The specs that the interval method refuses, and why."""

import numpy as np

from swobs.designer.analysis.detectability import AutonomousSystem, hidden_mode
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.interval.design import column_titles
from swobs.designer.model.losses import Losses
from swobs.designer.model.plant import hold_time, mode_matrices, require_distinct, sampled_plant
from swobs.designer.spec.schema import Spec
from swobs.designer.wording import describe_mode

_MAX_STATES = 16


def require_supported(spec: Spec) -> None:
    """Refuse a plant that is too large, or whose estimates could not be told apart by title."""
    states = sampled_plant(spec).states
    if len(states) > _MAX_STATES:
        raise InputError(
            f"The plant has {len(states)} states, and the limit for an interval observer is "
            f"{_MAX_STATES}: each state has several rules in the C. Reduce the model."
        )
    require_distinct("the estimates", column_titles(spec, states))


def unbounded_widths_error(spec: Spec, losses: Losses, *, under_loss: bool) -> DesignError:
    """Return the error for widths that cannot be bounded, naming an undetectable pole if any."""
    states = sampled_plant(spec).states
    dt = hold_time(spec.plant)
    sets = np.flatnonzero(losses.sustainable).tolist() if under_loss else [0]
    way_out = "Lower loss.max_lost" if under_loss else "Add a sensor"
    for number, mode in enumerate(mode_matrices(spec), 1):
        system = AutonomousSystem(mode["A"], mode["C"], dt)
        for lost in sets:
            if hidden := hidden_mode(system, losses.received[lost], 1.0):
                return DesignError(
                    f"No interval observer with shrinking widths exists: "
                    f"{f'in mode {number}, ' if spec.mode else ''}with {losses.describe(lost)}, "
                    f"the pole at {describe_mode(hidden, states, np.ones(len(states)))} reaches no "
                    f"sensor. {way_out}."
                )
    return DesignError(
        "No interval observer was found: with the best gains the box still grows without bound"
        f"{' under the losses of loss.max_lost' if under_loss else ''}. A box is narrowed by two "
        "samples at a time, too few for some rotations and chains of integrators, and it must "
        "cover every mode and every plant within the bounds. "
        f"{way_out}, narrow bounds.A, or choose states that the sensors measure more directly."
    )
