"""The plant as the observer sees it: a sampled state-space model per mode, with named signals.

The spec's matrices are checked against each other, and the absent ones are filled in. A continuous
plant is discretised exactly, by a zero-order hold.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from swobs.designer.arrays import Array, Matrix
from swobs.designer.errors import InputError
from swobs.designer.spec.schema import PlantSpec, Rows, Spec
from swobs.designer.spec.shapes import per_entry, shaped_matrix

MAX_STATES = 32
_MAX_SIGNALS = 32
"""Inputs, outputs or disturbances. The C takes the lost outputs as the bits of a uint32_t."""
_MAX_MODES = 16

AXES = {
    "E": ("equation", "state"),
    "A": ("equation", "state"),
    "C": ("output", "state"),
    "B": ("equation", "input"),
    "D": ("output", "input"),
    "Bd": ("equation", "disturbance"),
    "Dd": ("output", "disturbance"),
    "H": ("equation", "nonlinear term"),
}
"""What the rows and the columns stand for. The first matrix with an axis sets its size."""

_PRECISIONS = (192, 1536)
"""In bits. The first serves unless terms cancel, as they do for a very stiff plant."""
_ACCURATE_BITS = 100
_MAX_RATE = 1e40
"""Per sample. The exponential takes a matrix product, and loses a bit or two, per power of 2."""

_GivenMatrices = dict[str, tuple[str, Rows]]
"""Per matrix that one mode has: its key, for messages, and its rows."""


@dataclass(frozen=True, eq=False)
class Plant:
    """One mode of a plant, sampled every `dt` seconds.

    E x[k+1] = A x + B (u - u_offset) + Bd d + H phi
    y        = C x + D (u - u_offset) + Dd d + y_offset

    Unless the plant is a descriptor one, E is I, Dd is zero and H has no columns.
    """

    dt: float
    A: Matrix
    B: Matrix
    Bd: Matrix
    C: Matrix
    D: Matrix
    E: Matrix
    H: Matrix
    Dd: Matrix
    u_offset: Array
    y_offset: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    basis: Matrix
    """The spec's state is `basis` times this plant's. It is I but for an observer's own use."""
    inverse_basis: Matrix

    @property
    def nonlinear_terms(self) -> tuple[str, ...]:
        """A name for each entry of phi, which H multiplies."""
        return tuple(f"phi {i + 1}" for i in range(self.H.shape[1]))


def sampled_plant(spec: Spec, basis: Matrix | None = None) -> Plant:
    """Return the spec's plant, or its first mode. All modes have the same sizes and names."""
    return sampled_modes(spec, basis)[0]


def sampled_modes(spec: Spec, basis: Matrix | None = None) -> tuple[Plant, ...]:
    """Return each mode's plant. A continuous one is sampled with u and d held over each sample.

    With a `basis` S, the state is xi = inv(S) x. The plant must then have no E and no H.
    """
    require_size("[[mode]]", "modes", len(spec.mode or ()), _MAX_MODES)
    plants = tuple(_build_plant(spec.plant, matrices) for matrices in mode_matrices(spec))
    first = plants[0]
    signals = {"plant.inputs": first.inputs, "plant.outputs": first.outputs}
    require_distinct("a log", first.inputs + first.outputs, signals)
    estimated = {"plant.states": first.states, "plant.disturbances": first.disturbances}
    titles: tuple[str, ...] = (*first.states, *first.disturbances, "lost", "status")
    if spec.observer.sigma:
        titles += tuple(f"{name}_sigma" for name in (*first.states, *first.disturbances))
        titles += tuple(f"{name}_innovation" for name in first.outputs)
    titles += ("rejected",) * any(sensor.gate for sensor in spec.sensor or ())
    require_distinct("the estimates", titles, estimated)
    if basis is None:
        return plants
    return tuple(_in_basis(spec.plant, matrices, basis) for matrices in mode_matrices(spec))


def has_basis(plant: Plant) -> bool:
    """Return whether the plant is in other coordinates than the spec's."""
    return not np.array_equal(plant.basis, np.eye(len(plant.basis)))


def to_basis(plant: Plant, rows: Array) -> Array:
    """Return each row, a state in the spec's coordinates, in those of `plant`."""
    return rows @ plant.inverse_basis.T if has_basis(plant) else rows


def from_basis(plant: Plant, rows: Array) -> Array:
    """Return each row, a state of `plant`, in the spec's coordinates."""
    return rows @ plant.basis.T if has_basis(plant) else rows


def mode_matrices(spec: Spec) -> list[dict[str, Matrix]]:
    """Return per mode every matrix by its letter. An absent E is I, and any other is zero."""
    modes = _given_matrices(spec)
    axes = matrix_axes(has_E=any("E" in mode for mode in modes))
    sizes: dict[str, int] = {}
    for letter, (down, across) in axes.items():
        for key, rows in (mode[letter] for mode in modes if letter in mode):
            if down == across:
                sizes.setdefault(down, len(rows))
            found = shaped_matrix(key, rows, (sizes.get(down), down), (sizes.get(across), across))
            sizes[down], sizes[across] = found.shape
    shapes = {letter: [sizes.get(axis, 0) for axis in pair] for letter, pair in axes.items()}
    if not all("E" in mode for mode in modes) and len(set(shapes["E"])) > 1:
        raise InputError("E is not square, so it has no default. Give every mode an E.")
    absent = {letter: np.zeros(shape) for letter, shape in shapes.items()}
    absent["E"] = np.eye(sizes["state"])
    return [
        absent | {letter: np.array(rows, dtype=np.float64) for letter, (_, rows) in mode.items()}
        for mode in modes
    ]


def matrix_axes(has_E: bool) -> dict[str, tuple[str, str]]:
    """Return the axes of each matrix. Without E, there is one equation per state."""
    return {
        letter: ("state" if down == "equation" and not has_E else down, across)
        for letter, (down, across) in AXES.items()
    }


def hold_time(given: PlantSpec) -> float | None:
    """Return the interval at which the typed matrices are sampled, or None if they are discrete."""
    return given.dt if given.time == "continuous" else None


def zero_order_hold(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """Return the sampled A and B of dx/dt = A x + B u, with u constant over each sample.

    They are the top rows of exp([[A, B], [0, 0]] dt).

    Ball arithmetic gives every entry to its last digit, however small it is beside the others. So
    a saved design meets the same plant on every machine, and in any units.
    """
    n, p = B.shape
    sampled = _matrix_exponential(np.block([[A, B], [np.zeros((p, n + p))]]), dt)
    if sampled is None or not np.isfinite(sampled).all():
        raise InputError(
            f"Sampling plant.A every {dt:g} s overflows. Check that plant.dt is in seconds, and "
            'that plant.time is rightly "continuous".'
        )
    return sampled[:n, :n], sampled[:n, n:]


def require_distinct(
    where: str, titles: Sequence[str], names: Mapping[str, Sequence[str]] | None = None
) -> None:
    """Refuse two columns of one file with the same title. `names` tells the keys behind them."""
    for title, count in Counter(title.strip() for title in titles).items():
        if count > 1:
            keys = [key for key, given in (names or {}).items() if title in map(str.strip, given)]
            raise InputError(
                f'Two columns of {where} would have the title "{title}". '
                f"Rename one under {' or '.join(keys) or '[plant]'}."
            )


def require_size(where: str, what: str, size: int, most: int) -> None:
    """Refuse a plant that is larger than swobs can take."""
    if size > most:
        raise InputError(
            f"{where} gives the plant too many {what}: {size}, and the limit is {most}. "
            "Reduce the model."
        )


def _given_matrices(spec: Spec) -> list[_GivenMatrices]:
    def written(table: object, key: str) -> _GivenMatrices:
        given = {letter: getattr(table, letter) for letter in AXES}
        return {letter: (key.format(letter), rows) for letter, rows in given.items() if rows}

    if spec.plant.file is not None:
        raise InputError("plant.file has not been read. Get the spec from read_spec or make_spec.")
    shared = written(spec.plant, "plant.{}")
    modes = [
        shared | written(mode, f"{{}} of mode {number}")
        for number, mode in enumerate(spec.mode or (), 1)
    ] or [shared]
    for number, mode in enumerate(modes, 1):
        for letter in "AC":
            if letter not in mode or not mode[letter][1][0]:
                if spec.mode:
                    raise InputError(
                        f"Mode {number} has no {letter}. Add it to that [[mode]], or to [plant]."
                    )
                raise InputError(f"plant.{letter} is missing or empty, and has no default. Add it.")
    return modes


def _build_plant(given: PlantSpec, matrices: dict[str, Matrix]) -> Plant:
    (m, n), p, q = matrices["C"].shape, matrices["B"].shape[1], matrices["Bd"].shape[1]
    require_size("plant.A", "states", max(matrices["A"].shape), MAX_STATES)
    require_size("plant.C", "outputs", m, _MAX_SIGNALS)
    require_size("plant.B", "inputs", p, _MAX_SIGNALS)
    require_size("plant.Bd", "disturbances", q, _MAX_SIGNALS)
    require_size("plant.H", "nonlinear terms", matrices["H"].shape[1], _MAX_SIGNALS)
    return Plant(
        dt=given.dt,
        **(_discretize(matrices, given.dt) if given.time == "continuous" else matrices),
        u_offset=per_entry("plant.u_offset", given.u_offset or [0.0], p, "input"),
        y_offset=per_entry("plant.y_offset", given.y_offset or [0.0], m, "output"),
        states=_signal_names("states", given.states, "x", n),
        inputs=_signal_names("inputs", given.inputs, "u", p),
        outputs=_signal_names("outputs", given.outputs, "y", m),
        disturbances=_signal_names("disturbances", given.disturbances, "d", q),
        basis=np.eye(n),
        inverse_basis=np.eye(n),
    )


def _in_basis(given: PlantSpec, matrices: dict[str, Matrix], basis: Matrix) -> Plant:
    """Transform the matrices as typed, with no rounding but the last, and only then sample them."""

    def exact(matrix: Matrix) -> fmpq_mat:
        entries = [fmpq(*each.as_integer_ratio()) for each in matrix.flat]
        return fmpq_mat(len(matrix), matrix.shape[1], entries)

    def nearest(matrix: fmpq_mat) -> Matrix:
        values = [int(each.p) / int(each.q) for each in matrix.entries()]
        return np.array(values).reshape(matrix.nrows(), matrix.ncols())

    S = exact(basis)
    A, B, Bd, C = (exact(matrices[letter]) for letter in ("A", "B", "Bd", "C"))
    try:
        inverse = S.inv()
        changed = {"A": inverse * A * S, "B": inverse * B, "Bd": inverse * Bd, "C": C * S}
        plant = _build_plant(given, matrices | {k: nearest(v) for k, v in changed.items()})
        inverse_basis = nearest(inverse)
    except (OverflowError, ZeroDivisionError):
        raise InputError("The observer's own coordinates overflow. Change the units.") from None
    states = tuple(f"xi{i + 1}" for i in range(len(basis)))
    return replace(plant, states=states, basis=basis, inverse_basis=inverse_basis)


def _signal_names(key: str, given: Sequence[str] | None, letter: str, size: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(size))
    if len(given) != size:
        raise InputError(
            f"plant.{key} has {len(given)} names, but the matrices have {size} {key}. "
            "Give one name for each."
        )
    if not all(name.strip() for name in given):
        raise InputError(f"plant.{key} has a blank name. Give every entry a name.")
    return tuple(given)


def _discretize(matrices: dict[str, Matrix], dt: float) -> dict[str, Matrix]:
    A, B, Bd = matrices["A"], matrices["B"], matrices["Bd"]
    if matrices["H"].size or not np.array_equal(matrices["E"], np.eye(len(A))):
        raise InputError(
            "A plant with E or H has no exact sampled form, so a certificate would be about "
            'another plant. Sample it as you see fit, and set plant.time = "discrete".'
        )
    A, held = zero_order_hold(A, np.hstack([B, Bd]), dt)
    return matrices | {"A": A, "B": held[:, : B.shape[1]], "Bd": held[:, B.shape[1] :]}


def _matrix_exponential(generator: Matrix, dt: float) -> Matrix | None:
    """Return exp(generator dt) to the last digit, or None if that is out of reach."""
    if not float(np.abs(generator).max()) * dt <= _MAX_RATE:
        return None
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            balls = (arb_mat(generator.tolist()) * arb(dt)).exp().entries()
        if all(map(_is_accurate, balls)):
            return np.reshape([float(ball) + 0.0 for ball in balls], generator.shape)
    return None


def _is_accurate(ball: arb) -> bool:
    return bool(ball.rel_accuracy_bits() >= _ACCURATE_BITS or float(ball.abs_upper()) == 0)
