"""The dropout observer as it is saved: a gain per loss set, its certificates, and their check.

The check needs no solver, and shares no code with the search. It covers each sentence of the
guarantee: the worst-case decay, by a path-complete Lyapunov function on the switching graph; the
mean-square decay under typical losses; the pole region; and the decoupling.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import astuple, replace
from functools import cached_property
from itertools import chain

import numpy as np

from swobs.designer.analysis.certificates import edge_gains
from swobs.designer.analysis.error_system import (
    SIGMAS,
    TYPICAL_SAMPLES,
    ErrorSystem,
    SignalSizes,
    Starts,
    TypicalTraffic,
    read_directly,
    step_sizes,
)
from swobs.designer.analysis.innovations import distinct_cases
from swobs.designer.analysis.mean_square import mean_square_bound
from swobs.designer.analysis.precision import TypicalError, augmented_error
from swobs.designer.analysis.rounding import ErrorDynamics, most_terms
from swobs.designer.arrays import (
    Array,
    Flags,
    Indices,
    NumberType,
    SavedArray,
    SavedIndices,
    round_for_target,
    round_to_type,
    transpose_each,
)
from swobs.designer.design import LossDesign
from swobs.designer.errors import CheckError, InputError
from swobs.designer.graph import Graph
from swobs.designer.guarantee import format_figure
from swobs.designer.listing import Listing, NamedGain, loss_set_gain, sets_by_number_lost
from swobs.designer.methods.checks import against_own_spec, decoupling_allowance, require_decay
from swobs.designer.methods.dropout import SCOPE
from swobs.designer.methods.dropout.sigma import SigmaTables, check_sigma
from swobs.designer.methods.dropout.startup import StartUp, case_arrivals, cases_of, check_start_up
from swobs.designer.model.availability import bounded_bursts
from swobs.designer.model.disturbance import (
    AugmentedModel,
    augmented_model,
)
from swobs.designer.model.losses import Losses
from swobs.designer.model.samples import Estimates, Samples
from swobs.designer.model.start import start_state
from swobs.designer.model.uncovered import describe_uncovered
from swobs.designer.model.wrap import Wrapping
from swobs.designer.simulation.conditions import assumed_disturbance
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.spec.schema import LossSpec, ObserverSpec
from swobs.designer.wording import loss_assumptions, quote_names

MAX_MEMORY_STATES = 255
"""So that a state takes one byte."""
_DESCRIPTIONS = {
    "luenberger": "A Luenberger observer, with a gain for each set of lost channels. It takes "
    "any disturbance as noise.",
    "do": "A disturbance observer. It estimates the state and the disturbance, with a gain for "
    "each set of lost channels.",
    "uio": "An unknown-input observer, with a gain for each set of lost channels. Where the "
    "sensors allow, it keeps the disturbance out of the state's error.",
    "hybrid": "An observer of the state and the disturbance, with a gain for each set of lost "
    "channels. Where the sensors allow, it keeps the disturbance out of the state's error.",
}


class DropoutDesign(LossDesign):
    """An observer of z = (x, d, the rest of d's model), or of z = x if d is not tracked.

    With s the loss set of sample k and h what is remembered of the sets before it:

        correct:  z[k|k]   = z[k|k-1] + K[h, s] (y - y_offset - Cz z[k|k-1] - D (u - u_offset))
        predict:  z[k+1|k] = Az z[k|k] + Bz (u - u_offset),    h = memory[h, s]

    h starts at 0. The columns of lost channels are zero, and are skipped. While `start_up` lasts,
    its gain replaces K or adds to it. What wraps is folded: the innovation, and then z[k|k].
    """

    compensates = True

    Az: SavedArray
    Bz: SavedArray
    Cz: SavedArray
    memory: SavedIndices
    """One row of zeros if the gains depend on the present loss set alone."""
    K: SavedArray
    decoupled: list[int]
    """The loss sets at which the state error does not depend on the last d."""
    decay: float
    factors: SavedArray
    """Per node of the switching graph, the T whose T'T is that node's Lyapunov matrix."""
    pole_factors: SavedArray | None = None
    """Per sustainable loss set, the T that proves its poles inside the spec's disc, if any."""
    mean_square_decay: float | None = None
    mean_square_factors: SavedArray | None = None
    """The proof that the error's variance stays bounded under the typical losses, if it does."""
    start_up: StartUp | None = None
    """The gains of the first samples, if the spec has [start]."""
    sigma: SigmaTables | None = None
    """The standard deviations that the observer reports, if observer.sigma asks for them."""

    @cached_property
    def first_estimate(self) -> Array:
        """start.state as the target holds it: x in the spec's coordinates, then d if tracked."""
        given = start_state(self.spec, self.plant)[: self.model.disturbance.stop]
        return round_for_target("start.state", given, self.spec.type)

    @cached_property
    def model(self) -> AugmentedModel:
        """The model of z, unrounded, with a name for each entry."""
        return augmented_model(self.working_plant, self.noise, self.method, self.spec.observer)

    @property
    def tracks_disturbance(self) -> bool:
        """Whether z goes on after x, with d."""
        return self.model.tracks_disturbance

    @property
    def has_long_counters(self) -> bool:
        return bool(self.start_up or self.sigma)

    @cached_property
    def switching_graph(self) -> Graph:
        """The graph whose paths are the sequences of entries that `decay` covers."""
        return bounded_bursts(self.losses).product(self.memory)[0]

    def check_certificate(self) -> None:
        with against_own_spec(self, SCOPE):
            self.require_valid_arithmetic()
            _check_coefficients(self)
            _check_additions(self)
            _check_decoupling(self)
            _check_graph_size(self)
            dynamics = self.as_claimed(self.error_dynamics())
            _check_worst_case(self, dynamics)
            _check_pole_region(self, dynamics)
            _check_mean_square(self, dynamics)

    def error_dynamics(self) -> ErrorDynamics:
        Az, Cz, K = self.Az, self.Cz, self.K.reshape(-1, *self.K.shape[-2:])
        identity, arithmetic = np.eye(len(Az)), self.arithmetic
        with np.errstate(all="ignore"):
            F = (identity - K @ Cz) @ Az
            magnitude = (identity + np.abs(K) @ np.abs(Cz)) @ arithmetic.magnitude(Az)
        # A term passes the prediction, where up to three matched estimates are first added to an
        # input; then an innovation, with y and its offset, and then the correction.
        prediction = most_terms(Az, self.Bz) + 3
        innovation = most_terms(Cz, Cz[:, self.compensated], self.D) + 2
        rounding = arithmetic.error_bound(magnitude, prediction + innovation + most_terms(K) + 1)
        return ErrorDynamics(self.switching_graph, F, magnitude, rounding, self.factors)

    def error_system(self) -> ErrorSystem:
        """Return the system whose state is the error of z[k|k]."""
        model, whole, sensor = self.model, self.error_dynamics(), self.noise.sensor
        K, identity = self.K.reshape(-1, *self.K.shape[-2:]), np.eye(len(self.Az))
        sizes = step_sizes(
            self.spec, self.plant, self.working_modes, sensor, model.noise_input[model.state]
        )
        z = _augmented_sizes(model, sizes)
        kept, passed = identity - K @ self.Cz, identity + np.abs(K) @ np.abs(self.Cz)
        G = np.concatenate([kept @ model.noise_input, -K * sensor], axis=2)
        measured = np.abs(K) @ sizes.y
        forced = sizes.gamma * (passed @ np.abs(self.Bz) @ sizes.u + measured)
        readout = identity.copy()
        readout[model.state, model.state] = self.conversions[0]
        names = self.plant.states + model.names[model.state.stop :]
        system = read_directly(whole, G, forced, readout, names, z, sizes)
        # x0 is a prediction, so the first sample only corrects.
        later, first = system.starts, whole.graph.source == 0
        entry, inverse = whole.graph.label[first], later.state[0]
        rounded = 2 * sizes.gamma * (passed @ z + measured)[entry, :, None] * identity
        boxes = SIGMAS * K[entry] * sensor, rounded
        starts = Starts(
            np.append(later.node, whole.graph.target[first]),
            np.concatenate([later.state, kept[entry] @ inverse]),
            np.concatenate([later.rounding, 2 * passed[entry] @ later.rounding[0]]),
            np.pad(np.concatenate(boxes, axis=2), ((len(later.node), 0), (0, 0), (0, 0))),
        )
        # White d is noise to the observer, which never meets its size.
        ignored = () if self.tracks_disturbance else self.plant.disturbances
        unsized = tuple(name for name in system.unsized if name not in ignored)
        return replace(system, starts=starts, unsized=unsized)

    def typical_traffic(self, random: np.random.Generator) -> TypicalTraffic:
        lost = self.losses.traffic()(random, TYPICAL_SAMPLES)
        memory, entries, h = self.memory.ravel().tolist(), [], 0
        for loss_set in self.losses.sets_of(lost)[0].tolist():
            entries.append(h * self.losses.count + loss_set)
            h = memory[entries[-1]]
        # The state at a sample has been corrected with the entry before.
        return TypicalTraffic(np.roll(entries, -1), [self.model], self.noise.sensor, ~lost)

    def typical_error(self) -> TypicalError:
        chances, share = self.losses.probabilities, np.eye(len(self.memory))[0]
        for _ in self.memory:  # as if the losses were independent
            share = np.bincount(self.memory.ravel(), np.outer(share, chances).ravel(), len(share))
        weights, K = np.outer(share, chances).ravel(), self.K.reshape(-1, *self.K.shape[-2:])
        kept = np.eye(len(self.Az)) - K @ self.Cz
        inputs = np.concatenate([kept @ self.model.noise_input, K * self.noise.sensor], axis=2)
        F, noise = np.tensordot(weights, [kept @ self.Az, inputs @ transpose_each(inputs)], (0, 1))
        return augmented_error(self.model, self.plant, F, noise)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.model.names

    def figures(self) -> dict[str, float | None]:
        if self.mean_square_decay is None:
            return {"decay": self.decay}
        return {"decay": self.decay, "mean_square_decay": self.mean_square_decay}

    def guarantee(self) -> list[str]:
        losses = self.losses
        excepted = (
            losses.reliable if losses.groups and (losses.max_lost or losses.max_burst) else ()
        )
        proviso = f"with {quote_names(excepted)} never lost, " * bool(excepted)
        return [
            f"Worst case: {proviso}the error dies out {_describe_covered_losses(losses)}."
            + _describe_wrapping(self)
            + _describe_start_up(self),
            f"In the long run the error shrinks by the factor {self.decay} per sample or faster.",
            *_describe_assumptions(self.losses),
            *_describe_excess_losses(self.losses, self.spec.loss),
            *_describe_typical_losses(self),
            *_describe_decoupling(self.losses, self.decoupled),
            *_describe_pole_region(self),
            self.rounding_sentence("This is"),
        ]

    def disturbance_terms(self) -> str:
        if self.tracks_disturbance:
            return f"and any drift of d within {SIGMAS} times noise.disturbance_step a sample"
        return f"and any d within {SIGMAS} times noise.disturbance" * bool(self.plant.disturbances)

    def listing(self) -> Listing:
        equations = ["estimate = prediction + K (y - predicted y)"]
        if len(self.memory) > 1:
            equations.append("K also depends on a memory of past losses, which starts in state 0")
        if self.start_up:
            equations.append("These are the steady gains, which follow those of the start-up")
        return Listing(
            _DESCRIPTIONS[self.method], equations, chain(self.basis_listing(), _named_gains(self))
        )

    def textbook(self, samples: Samples) -> Estimates:
        lost, x = ~np.isfinite(samples.y), self.model.state
        used, (K, entry) = (
            case_arrivals(self.losses)[cases_of(self.losses, lost)],
            self.gains_at(lost),
        )
        periods = (round_to_type(each, self.spec.type) for each in astuple(self.wrapping))
        wrapping = Wrapping(*periods)
        estimates, innovations = np.empty((len(samples), len(self.Az))), np.empty(lost.shape)
        z = np.pad(self.first_estimate, (0, len(self.Az) - len(self.first_estimate)))
        z[x] = self.conversions[1] @ z[x]
        for k, (u, y) in enumerate(zip(samples.u - self.u_offset, samples.y, strict=True)):
            innovation = np.where(used[k], y - self.y_offset - self.Cz @ z - self.D @ u, 0)
            innovations[k] = wrapping.fold_innovation(innovation)
            estimates[k] = z = wrapping.fold_state(z + K[entry[k]] @ innovations[k])
            z = self.Az @ z + self.Bz @ u
        found = replace(self.model, basis=self.conversions[0]).split(estimates)
        if self.sigma is None:
            return found
        stages, early = np.zeros(len(lost), np.int64), 0
        if self.start_up:
            stages, early = self.start_up.stages_at(self.losses, lost), self.start_up.early
        sigma = np.split(self.sigma.at(used, stages, early), [x.stop], axis=1)
        found |= {f"{name}_sigma": each for name, each in zip(found, sigma, strict=False)}
        return found | {"innovation": innovations}

    def gains_at(self, lost: Flags, earlier: int = 0) -> tuple[Array, Indices]:
        """Return the distinct gains that these samples meet, and which one each sample does.

        The start-up has had so many `earlier` samples, which are taken to have lost nothing.
        """
        losses, start_up = self.losses, self.start_up
        sets, cases = losses.sets_of(lost)[0], cases_of(losses, lost)
        history = memory_states(self, sets)
        stages = start_up.stages_at(losses, lost, earlier) if start_up else np.zeros_like(sets)
        some, entry = distinct_cases(history, cases, stages)
        K, stage = self.K[history[some], sets[some]], stages[some]
        if start_up:
            starting = stage < start_up.stages
            K[stage < start_up.early] = 0
            K[starting] += start_up.gains[start_up.row[stage[starting], cases[some][starting]]]
        return K * case_arrivals(losses)[cases[some], None], entry

    def simulated_plant(self) -> SimulatedLinearPlant:
        disturbance = assumed_disturbance(self.method, self.spec.observer, self.plant, self.noise)
        return SimulatedLinearPlant(
            self.working_modes, self.noise, disturbance, self.losses.traffic()
        )


def memory_states(design: DropoutDesign, sets: Indices) -> Indices:
    """Return the state of the gains' memory at each of these loss sets, from state 0."""
    memory, states = design.memory.tolist(), [0]
    for each in sets[:-1].tolist():
        states.append(memory[states[-1]][each])
    return np.array(states)


def table_size(losses: Losses, size: int, number_type: NumberType, memory_states: int) -> int:
    """Return the bytes of a gain column for each received channel, and of the memory's table.

    The C needs less where gains are zero or repeat.
    """
    gains = int(losses.received.sum()) * size * np.dtype(number_type).itemsize
    return gains if memory_states == 1 else memory_states * (gains + losses.count)


def table_bytes(design: DropoutDesign) -> int:
    """Return the most that a design's tables take."""
    return table_size(design.losses, len(design.Az), design.spec.type, len(design.memory))


def pole_disc(observer: ObserverSpec) -> tuple[float, float] | None:
    """Return the centre and the radius of the pole region, if the spec asks for one."""
    if observer.pole_radius is None:
        if observer.pole_center is not None:
            raise InputError("observer.pole_center needs observer.pole_radius. Add it.")
        return None
    return observer.pole_center or 0.0, observer.pole_radius


def steady_state_loops(losses: Losses, memory: Indices) -> Graph:
    """Return a node per sustainable set, with a loop for each entry in use while that set lasts."""
    sets = np.flatnonzero(losses.sustainable)
    states = np.tile(np.arange(len(memory))[:, None], len(sets))
    for _ in memory:
        states = memory[states, sets]
    labels = np.unique(states * losses.count + sets)
    nodes = np.searchsorted(sets, labels % losses.count)
    return Graph(len(sets), nodes, nodes, labels)


def proved_pole_radius(design: DropoutDesign, center: float, dynamics: ErrorDynamics) -> float:
    """Return the radius about `center` that the design's `pole_factors` prove."""
    if design.pole_factors is None:
        return np.inf
    F, magnitude = dynamics.F, dynamics.magnitude
    loops, shift = steady_state_loops(design.losses, design.memory), center * np.eye(F.shape[-1])
    return float(edge_gains(loops, F - shift, design.pole_factors, magnitude + abs(shift)).max())


def _augmented_sizes(model: AugmentedModel, sizes: SignalSizes) -> Array:
    """Return the size of each entry of z. A slope or a quadrature is bounded by how it moves d."""
    if not model.tracks_disturbance:
        return sizes.x
    d, steps = model.disturbance, SIGMAS * np.abs(model.noise_input).sum(axis=1)
    moves = (1 + np.abs(model.Az[d, d].diagonal())) * sizes.d + steps[d]
    coupling = np.abs(model.Az[d, model.auxiliary])
    auxiliary = moves @ (coupling > 0) / coupling.sum(axis=0)
    return np.concatenate([sizes.x, sizes.d + steps[d], auxiliary + steps[model.auxiliary]])


def _check_coefficients(design: DropoutDesign) -> None:
    model, plant, losses, memory = design.model, design.plant, design.losses, design.memory
    design.require_dynamics("Az", design.Az, model.Az)
    for name in ("Bz", "Cz"):
        design.require_rounding_of(name, getattr(design, name), getattr(model, name))
    for name in ("D", "u_offset", "y_offset"):
        design.require_rounding_of(name, getattr(design, name), getattr(plant, name))
    if memory.shape[1:] != (losses.count,) or not memory.size:
        raise CheckError(f"memory needs a row of {losses.count} entries for each of its states.")
    if memory.min() < 0 or memory.max() >= len(memory):
        raise CheckError("memory leads to a state that it does not have.")
    design.require_coefficients("K", design.K, (*memory.shape, *model.Cz.T.shape))
    if (design.K * ~losses.received[:, None, :]).any():
        raise CheckError("K has a gain for a lost channel.")


def _check_additions(design: DropoutDesign) -> None:
    """Raise CheckError unless the design has what plant.wrap, [start] and observer.sigma need."""
    spec, start_up, basis = design.spec, design.start_up, design.working_plant.basis
    if not np.array_equal(design.wrapping.kept_apart(basis), basis):
        raise CheckError("basis must leave each state that wraps as it is.")
    if (start_up is None) != (spec.start is None):
        raise CheckError("The design must have a start_up if its spec has [start], and only then.")
    if (design.sigma is None) == bool(spec.observer.sigma):
        raise CheckError("The design must have sigma if observer.sigma is true, and only then.")
    if start_up:
        check_start_up(start_up, design, len(design.Az))
    if design.sigma:
        check_sigma(design.sigma, design, start_up, len(design.first_estimate))


def _check_decoupling(design: DropoutDesign) -> None:
    Bd, losses = design.working_plant.Bd, design.losses
    sustainable = np.flatnonzero(losses.sustainable).tolist()
    if design.decoupled != sorted(set(design.decoupled) & set(sustainable)):
        raise CheckError("decoupled must list sustainable loss sets, once each and in order.")
    if design.method == "uio" and design.decoupled != sustainable:
        raise CheckError("An unknown-input observer must decouple every sustainable loss set.")
    K, C = design.K[:, design.decoupled, design.model.state], design.working_plant.C
    allowed = decoupling_allowance(K, C, Bd, design.spec.type)
    # Where d does not enter, K C Bd is the rounding of K itself, so measure it by K's row.
    allowed += 1e-9 * allowed.max(axis=(0, 1, 3), keepdims=True, initial=0.0)
    failed = (np.abs(K @ C @ Bd - Bd) > allowed).any(axis=(0, 2, 3))
    if failed.any():
        where = losses.describe(design.decoupled[failed.argmax()])
        raise CheckError(f"With {where}, the gain does not decouple the disturbance as claimed.")


def _check_graph_size(design: DropoutDesign) -> None:
    losses = design.losses
    # The graph has a node per sample of a burst, and an absurd one would never be built.
    if not losses.sustainable.all() and losses.max_burst >= design.factors.size:
        raise CheckError(f"The certificate is too small for loss.max_burst = {losses.max_burst}.")


def _check_worst_case(design: DropoutDesign, dynamics: ErrorDynamics) -> None:
    require_decay(design.decay, design.spec.observer.decay)
    graph, gains, losses = dynamics.graph, dynamics.edge_gains(), design.losses
    if not (gains <= design.decay).all():
        loss_set = graph.label[gains.argmax()] % losses.count
        raise CheckError(
            f"The certificate does not hold: with {losses.describe(loss_set)}, it bounds "
            f"the error's change in a sample by {gains.max():.8g}, not by {design.decay}."
        )


def _check_pole_region(design: DropoutDesign, dynamics: ErrorDynamics) -> None:
    """Raise CheckError unless the poles are proved to lie in the spec's disc, if it has one."""
    if disc := pole_disc(design.spec.observer):
        radius = proved_pole_radius(design, disc[0], dynamics)
        if not radius <= disc[1]:
            raise CheckError(
                f"The poles are proved within {radius:.6g} of {disc[0]}, not within {disc[1]}."
            )


def _check_mean_square(design: DropoutDesign, dynamics: ErrorDynamics) -> None:
    """Raise CheckError unless the design proves the mean-square decay that it claims, if any."""
    decay, factors = design.mean_square_decay, design.mean_square_factors
    if decay is None and factors is None:
        return
    if decay is None or factors is None or not 0 <= decay < 1:
        raise CheckError("A mean-square certificate needs its factors, and a decay below 1.")
    matrices = dynamics.F, dynamics.magnitude, dynamics.rounding
    bound = mean_square_bound(design.losses, design.memory, *matrices, factors)
    if not bound <= decay:
        raise CheckError(
            "The certificate for the typical losses does not hold: it bounds the RMS error's "
            f"change in a sample by {bound:.8g}, not by {decay}."
        )


def _describe_covered_losses(losses: Losses) -> str:
    """Return the worst-case pattern as a clause, such as `as long as no channel is lost`."""
    if not losses.groups or losses.max_lost == losses.max_burst == 0:
        return "as long as no channel is lost"
    if losses.sustainable.all():
        return "whichever channels are lost, and for however long"
    burst = "1 sample" if losses.max_burst == 1 else f"{losses.max_burst} samples"
    if losses.max_lost == 0:
        return f"as long as losses, of whichever channels or of all, touch at most {burst} in a row"
    if losses.max_burst == 0:
        return f"as long as no sample has more than {_format_channels(losses.max_lost)} lost"
    return (
        f"with up to {_format_channels(losses.max_lost)} lost at a time, for however long, "
        f"and with more lost, even all, for at most {burst} in a row"
    )


def _describe_wrapping(design: DropoutDesign) -> str:
    outputs = zip(design.plant.outputs, design.wrapping.outputs, strict=True)
    if not (names := [name for name, period in outputs if period]):
        return ""
    return (
        f" All that is stated here holds only while the prediction of {quote_names(names)} stays "
        "within half a period of what is measured, and no flag tells if it does not."
        + " Errors are up to whole periods."
        * bool(design.wrapping.states.any())
    )


def _describe_start_up(design: DropoutDesign) -> str:
    if design.start_up is None:
        return ""
    samples = design.start_up.longest
    return (
        " The guarantee and its figures hold from the end of the start-up, with the error at that "
        f"time as the wrong start. It ends within {samples:,} covered samples of init "
        f"({format_figure(samples * design.plant.dt)} s), and nothing else is proved of it."
    )


def _describe_assumptions(losses: Losses) -> list[str]:
    if not losses.groups or not (losses.max_lost or losses.max_burst or losses.rates.any()):
        return []
    return loss_assumptions(losses)


def _describe_excess_losses(losses: Losses, given: LossSpec) -> list[str]:
    """Return how much of the typical traffic the worst case leaves out, and what happens then."""
    if losses.sustainable.all():
        return []
    resumes = "with nothing lost"
    if losses.max_lost:
        resumes = f"with at most {_format_channels(losses.max_lost)} lost"
    sentences = [
        "Samples beyond these limits are flagged in the status. The error may grow during them, "
        f"and the guarantee resumes, from the error reached, at the next sample {resumes}."
    ]
    if losses.rates.any():
        sentences.append(describe_uncovered(losses, given))
    return sentences


def _describe_typical_losses(design: DropoutDesign) -> list[str]:
    losses = design.losses
    if not losses.rates.any():
        return []
    traffic = f"{_format_range(100 * losses.rates)}% of samples per channel, "
    if losses.bursty:
        bursts = 1 / ((1 - losses.rates) * (1 - losses.correlations))
        traffic += f"in bursts of mean length {_format_range(bursts[losses.rates > 0])}"
    else:
        traffic += "at random"
    if design.mean_square_decay is not None:
        return [
            f"Typical losses ({traffic}): the RMS error dies out, with outages of every length "
            f"counted in, by the factor {design.mean_square_decay} per sample or faster."
        ]
    if not losses.share_outside:
        return []
    return [
        f"Warning: under the typical losses ({traffic}), the RMS error is not proved to stay "
        "bounded. Rare long outages may make the error very large. Sample faster, or lose less."
    ]


def _describe_decoupling(losses: Losses, sets: list[int]) -> list[str]:
    if not sets:
        return []
    cases = ", or with ".join(losses.describe(loss_set) for loss_set in sets)
    if len(sets) > 1 and sets == np.flatnonzero(losses.sustainable).tolist():
        cases = f"at most {_format_channels(losses.max_lost)} lost"
    return [
        f"At a sample with {cases}, the disturbance since the last sample adds nothing to the "
        "state's error but rounding, however it moves."
    ]


def _describe_pole_region(design: DropoutDesign) -> list[str]:
    """Return the sentence on the disc, if the spec has one."""
    disc = pole_disc(design.spec.observer)
    if disc is None:
        return []
    return [
        "While one sustainable set of channels stays lost, or none, the error's poles lie within "
        f"{disc[1]} of z = {disc[0]}."
    ]


def _format_range(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (values.min(), values.max())))


def _format_channels(count: int) -> str:
    return "1 channel" if count == 1 else f"{count} channels"


def _named_gains(design: DropoutDesign) -> Iterator[NamedGain]:
    losses, remembers = design.losses, len(design.memory) > 1
    for h, gains in enumerate(design.K):
        for s in sets_by_number_lost(losses):
            remarks = ["decouples d"] * (s in design.decoupled)
            remarks += [f"next memory state {design.memory[h, s]}"] * remembers
            gain = loss_set_gain("K", design.model.names, gains[s], losses, s, remarks)
            yield replace(gain, group=f"Memory state {h}: {gain.group}") if remembers else gain
