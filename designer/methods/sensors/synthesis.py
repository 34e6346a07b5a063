"""Design an observer with gains by age: tabulate the Kalman filter, round, and find the proof."""

from __future__ import annotations

from functools import partial

import numpy as np

from swobs.designer.analysis.bounds import EstimateError
from swobs.designer.arrays import Matrix, round_for_target
from swobs.designer.errors import DesignError
from swobs.designer.methods.certify import (
    RoundingError,
    arithmetic_choices,
    in_best_coordinates,
    naming_the_type_needed,
    outweighed_by_rounding,
)
from swobs.designer.methods.sensors import feasibility, remarks
from swobs.designer.methods.sensors.certificate import Proof, Regime
from swobs.designer.methods.sensors.claims import Claims, proved_claims
from swobs.designer.methods.sensors.design import SensorDesign
from swobs.designer.methods.sensors.norms import NormSearch
from swobs.designer.methods.sensors.task import SensorTask
from swobs.designer.methods.sensors.tuning import Tables, Tuner
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.model.wrap import resolve_wrap
from swobs.designer.progress import Progress
from swobs.designer.spec.schema import Spec
from swobs.designer.wording import quote_names

_ROOM = 1e-4
"""The share by which a claim exceeds its bound, so that another machine proves it too."""


def design_automatically(spec: Spec, progress: Progress) -> SensorDesign:
    """Return the design of "do" or, if the plant has no d or that is refused, of "luenberger"."""
    if not any(spec.plant.Bd or ()):
        return _as_chosen(design_sensors(spec, "luenberger", progress), "the plant has no Bd.")
    try:
        return _as_chosen(design_sensors(spec, "do", progress), "it estimates d.")
    except DesignError as refusal:
        if spec.observer.disturbance_model:
            raise
        design = design_sensors(spec, "luenberger", progress)
        warning = (
            f"The disturbance {quote_names(design.plant.disturbances)} is not estimated, and the "
            f'table takes it as white noise, since "do" was refused. {refusal}'
        )
    design = design.model_copy(update={"warnings": [warning, *design.warnings]})
    return _as_chosen(design, '"do" was refused.')


def design_sensors(spec: Spec, method: str, progress: Progress) -> SensorDesign:
    """Return a certified design, or raise DesignError."""
    task = SensorTask(spec, method)
    feasibility.require_feasible(task)
    design = partial(_design, method=method, progress=progress)
    if resolve_wrap(spec, task.plant):  # other coordinates would mix the states that wrap
        return naming_the_type_needed(spec, partial(design, basis=None))
    return in_best_coordinates(spec, design)


def _as_chosen(design: SensorDesign, reason: str) -> SensorDesign:
    note = f'"auto" chooses "{design.method}": {reason}'
    return design.model_copy(update={"notes": [note, *design.notes]})


def _design(spec: Spec, basis: Matrix | None, method: str, progress: Progress) -> SensorDesign:
    task = SensorTask(spec, method, basis)
    if (reference := task.problem(task.model.Az, task.model.Cz)) is None:
        raise feasibility.no_steady_filter(task)
    feasibility.require_bounded_outages(task, reference)
    sizes = signal_sizes(spec, task.named_plant)
    cheapest, *others = arithmetic_choices(task.typical_error(reference), spec.type, sizes)
    for arithmetic in dict.fromkeys((cheapest, *others[:1], *others[-1:])):
        try:
            return _certify(task, Tuner(task, arithmetic), progress)
        except RoundingError:
            continue
    raise outweighed_by_rounding()


def _certify(task: SensorTask, tuner: Tuner, progress: Progress) -> SensorDesign:
    """Return the design nearest to the Kalman filter that is proved."""
    progress("Tabulating gains", 0, None)
    may_follow = True
    for tuning, effort in tuner.candidates():
        if tuning.follows > may_follow or (tables := tuner.tables(tuning)) is None:
            continue
        search = NormSearch(tables.steps, tables.problem, effort)
        if regimes := search.for_all_regimes(task.spec.observer.decay, progress):
            progress("Measuring the error", 0, None)
            return _assemble(task, tuner, tables, regimes)
        if search.was_rounding and not tuning.follows:
            raise outweighed_by_rounding()
        may_follow &= not search.was_rounding  # an echo needs many digits
    raise feasibility.no_certificate(task)


def _assemble(
    task: SensorTask, tuner: Tuner, tables: Tables, regimes: list[Regime]
) -> SensorDesign:
    plant, steps, claims = task.plant, tables.steps, _claims(task, tables, regimes)
    held = partial(round_for_target, number_type=task.spec.type)
    return SensorDesign(
        method=task.method,
        spec=task.spec,
        notes=list(remarks.notes(task, tables)),
        warnings=list(remarks.warnings(task, tables, claims, tuner.start_ratio(tables))),
        basis=task.basis,
        compensated=list(steps.arithmetic.compensated),
        Az=steps.A,
        Bz=steps.B,
        Cz=steps.C,
        D=held("plant.D", plant.D),
        u_offset=held("plant.u_offset", plant.u_offset),
        y_offset=held("plant.y_offset", plant.y_offset),
        tables=list(steps.tables),
        start_covariance=tuner.start_covariance(tables),
        regimes=regimes,
        claims=claims,
    )


def _claims(task: SensorTask, tables: Tables, regimes: list[Regime]) -> Claims:
    """Return what is proved, with what is typical and the worst that is found."""
    accuracy, states = tables.trial.accuracy(tables.steady_covariance), task.named_plant.states
    # An estimate that no noise reaches is measured by what the gains were tuned for.
    tuned = np.linalg.norm(task.to_named @ tables.problem.basis, axis=1)
    units = np.maximum(accuracy.typical, 1e-3 * tuned)
    readout = round_for_target("The basis", task.to_named, task.spec.type) / units[:, None]
    proof = Proof(tables.steps, regimes, readout)
    claims = proved_claims(proof, task.sensors, task.plant.dt, _ROOM)
    names = states + task.model.names[len(states) :]
    rows = zip(names, units.tolist(), accuracy.typical.tolist(), strict=True)
    return tables.trial.with_findings(claims, readout).model_copy(
        update={
            "errors": [
                EstimateError(name=name, unit=unit, typical=rms) for name, unit, rms in rows
            ],
            "kalman_ratio": float(accuracy.ratios.max()),
            "kalman_state": states[accuracy.ratios.argmax()],
        }
    )
