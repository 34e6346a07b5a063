"""From a spec to a certified table of gains."""

from dataclasses import replace
from itertools import count

import numpy as np

from swobs.designer.arrays import rounded
from swobs.designer.certificate import edge_gains, stated_decay
from swobs.designer.dropout.claims import error_matrices
from swobs.designer.dropout.existence import decoupled_sets, require_detectable
from swobs.designer.dropout.least_error import scaled_least_error
from swobs.designer.dropout.loss_graph import loss_graph
from swobs.designer.dropout.model import model_of
from swobs.designer.dropout.observer import DropoutDesign
from swobs.designer.dropout.problem import problem_of
from swobs.designer.dropout.refinement import Refiner, Solution
from swobs.designer.errors import DesignError, InputError
from swobs.designer.loss import losses_of
from swobs.designer.lyapunov import loose_certificate, tightened
from swobs.designer.noise import assumed_levels, noise_of
from swobs.designer.plant import sampled_plant
from swobs.designer.progress import Progress
from swobs.designer.spec import Spec


def design_dropout(spec: Spec, progress: Progress) -> DropoutDesign:
    """Return the table of least expected error that can be certified."""
    plant = sampled_plant(spec)
    noise, losses = noise_of(spec.noise, plant), losses_of(spec.loss, plant.outputs)
    method, decay = spec.observer.method, spec.observer.decay or 0.9999
    if method == "auto":
        method = "do" if plant.disturbances else "luenberger"
    if method != "luenberger" and not plant.disturbances:
        raise InputError(f'The method "{method}" needs plant.Bd. Add it, or use "luenberger".')
    model = model_of(plant, noise, method)
    Az, Cz = rounded(model.Az, spec.type), rounded(model.Cz, spec.type)
    tuning = replace(losses, rates=np.maximum(losses.rates, 1e-9))
    problem = problem_of(model, plant.Bd, noise.sensor, np.ones(len(plant.A)), tuning, losses.sustainable)
    unit = problem.basis.diagonal()
    require_detectable(model, unit, losses, decay)
    decoupled = decoupled_sets(plant, unit, losses, decay, method)
    problem = problem_of(replace(model, Az=Az, Cz=Cz), plant.Bd, noise.sensor, np.ones(len(plant.A)), tuning, decoupled)
    found = scaled_least_error(problem)
    if found is None:
        raise DesignError("No observer was found: the error diverges under typical losses.")
    problem, gains = found
    graph, _ = loss_graph(losses, problem.memory)
    F = problem.corrections(gains.K) @ problem.A
    solution = Solution(gains, tightened(graph, F, loose_certificate(graph, F), decay))
    aim = decay - 0.02 * (1 - decay)
    if solution.certificate.decay > aim:
        steps = count()
        refiner = Refiner(problem, graph, lambda: progress("Refining", next(steps), None))
        start = Solution(gains, loose_certificate(graph, F))
        solution = refiner.reach(start, aim)
        if solution.certificate.decay <= aim:
            solution = refiner.improve(solution, aim)
    K = rounded(problem.users_gains(solution.gains.K), spec.type)
    factors = problem.users_factors(solution.certificate.factors)
    F, magnitude = error_matrices(Az, Cz, K)
    proven = stated_decay(float(edge_gains(graph, F, factors, magnitude).max()))
    if proven > decay:
        raise DesignError(f"No observer was found: the best decay was {proven:.6g}.")
    return DropoutDesign(
        method=method,
        spec=spec,
        notes=assumed_levels(spec.noise, plant),
        Az=Az,
        Bz=rounded(model.Bz, spec.type),
        Cz=Cz,
        D=rounded(plant.D, spec.type),
        u_offset=rounded(plant.u_offset, spec.type),
        y_offset=rounded(plant.y_offset, spec.type),
        memory=problem.memory,
        K=K,
        decoupled=np.flatnonzero(decoupled).tolist(),
        decay=proven,
        factors=factors,
    )
