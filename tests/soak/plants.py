"""The soak's random plants. A seed gives a family, a kind of plant, and the tables of a spec."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, signal

from support.sensors import PLANTS

FAMILIES = (
    *("luenberger", "do", "uio", "hybrid", "auto"),
    *("renewal", "multirate", "switched-uio", "interval", "descriptor"),
)
KINDS = ("plain", "companion", "stiff", "unstable", "scaled", "fast")
SENSORS, NAMED = "sensors", "named"
"""The family of the last 100 seeds in each 1,100, and the kind of the first of those."""
SEEDS = range(1100)
_FIRST_WITH_SENSORS = 1000

_RATES = {"stiff": (1e-4, 1e2), "fast": (1e-6, 1e-3)}
"""The range of the poles' magnitudes, in radians per sample."""
_USUAL_RATES = (0.02, 0.7)
_DECOUPLING = ("uio", "hybrid", "renewal", "switched-uio", "descriptor")
_SWITCHING = ("switched-uio", "interval", "descriptor")


def family_of(seed):
    return SENSORS if seed % len(SEEDS) >= _FIRST_WITH_SENSORS else FAMILIES[seed % len(FAMILIES)]


def kind_of(seed):
    if family_of(seed) == SENSORS:
        return NAMED if seed - _FIRST_WITH_SENSORS < len(PLANTS) else KINDS[seed % len(KINDS)]
    return KINDS[seed // len(FAMILIES) % len(KINDS)]


@dataclass(frozen=True)
class _Model:
    """A plant with an A per mode, and the levels of its state noise w and sensor noise v."""

    time: str
    dt: float
    A: np.ndarray
    B: np.ndarray
    Bd: np.ndarray
    C: np.ndarray
    w: np.ndarray
    v: np.ndarray
    units: np.ndarray
    """Per state, the size that counts as 1."""


def random_tables(seed):
    """Return what the TOML file of this seed's spec would hold."""
    random, family, kind = np.random.default_rng(seed), family_of(seed), kind_of(seed)
    if kind == NAMED:
        return list(PLANTS.values())[seed - _FIRST_WITH_SENSORS]
    most = 8 if kind == "companion" and family not in _SWITCHING else 4 + (family not in _SWITCHING)
    most = min(most, 5) if family == SENSORS else most
    n = int(random.integers(2, most + 1))
    least = {"renewal": 3, "interval": (n + 1) // 2}.get(family, 1 + (family in _DECOUPLING))
    m = int(random.integers(least, 4))
    modes = int(random.integers(1 + (family == "switched-uio"), 4)) if family in _SWITCHING else 1
    q = 2 if m == 3 and n > 2 and family != "renewal" and random.random() < 0.25 else 1
    dt = 10.0 ** random.integers(-4, 1)
    build = _low_pass if kind == "companion" else _modal
    model = build(random, kind, dt, modes, n, m, q)
    if family == "switched-uio" and model.time == "continuous" and random.random() < 0.4:
        model = _with_hidden_oscillation(random, model)
    if model.time == "continuous" and (family == "descriptor" or random.random() < 0.3):
        model = _sampled(model)
    if kind == "scaled":
        model = _in_other_units(random, model)
    tables = {
        "name": "soaked",
        "type": "float64" if random.random() < 0.1 else "float32",
        "plant": _plant_table(random, model),
        "noise": {"state": model.w, "sensor": model.v},
        "observer": {"method": family},
    }
    if modes > 1 or family == "switched-uio":
        tables["mode"] = [{"A": A} for A in model.A]
        del tables["plant"]["A"]
    size = None
    if family != "interval" and random.random() < 0.2:
        size = _log_uniform(random, 1, 1e4)
    _COMPLETIONS.get(family, _add_losses)(random, tables, model)
    if size:
        tables["range"] = _range_table(tables["plant"], model, size)
    return _as_lists(tables)


def _log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def _modal(random, kind, dt, modes, n, m, q):
    """Return real poles and damped pairs, either coupled in a chain or mixed by a dense basis."""
    blocks = []
    while (left := n - sum(map(len, blocks))) > 0:
        rate = _log_uniform(random, *_RATES.get(kind, _USUAL_RATES))
        damping = _log_uniform(random, 0.02, 1)
        if kind == "unstable" and (not blocks or random.random() < 0.3):
            damping = -_log_uniform(random, 0.01, 0.3) * (random.random() < 0.8)
        pair = left > 1 and rate < 2 and random.random() < 0.5
        blocks.append(rate * np.array([[-damping, 1], [-1, -damping]] if pair else [[-damping]]))
    slowest = max(min(np.abs(block).max() for block in blocks), _RATES.get(kind, _USUAL_RATES)[0])
    is_chain = random.random() < 0.4
    basis = np.eye(n) if is_chain else linalg.qr(random.normal(size=(n, n)))[0]
    A = []
    for mode in range(modes):
        poles = linalg.block_diag(*(block * random.uniform(0.6, 1.4) for block in blocks))
        if is_chain:
            poles += slowest * np.eye(n, k=1) * (poles == 0)
        skew = np.diag(_log_uniform(random, 0.5, 2, n)) if mode else np.eye(n)
        A.append(basis @ skew @ poles @ np.linalg.inv(basis @ skew))
    B, Bd = (random.normal(size=(n, columns)) * slowest / dt for columns in (2, q))
    C = np.eye(m, n) if m <= n and is_chain else random.normal(size=(m, n))
    w = _log_uniform(random, 1e-3, 1e-1, n) * slowest ** random.choice([0.5, 1])
    v = _log_uniform(random, 1e-3, 1e-1, m)
    return _Model("continuous", dt, np.array(A) / dt, B, Bd, C, w, v, np.ones(n))


def _low_pass(random, kind, dt, modes, n, m, q):
    """Return a filter as `tf2ss` gives it. Further sensors and disturbances get random zeros."""
    analog, cutoff = random.random() < 0.3, _log_uniform(random, 0.01, 0.4)
    shape = str(random.choice(["butter", "bessel", "cheby1"]))
    corners = cutoff * random.uniform(0.8, 1.2, modes) * (np.pi / dt if analog else 1)
    poles = [signal.iirfilter(n, each, 1, None, "low", analog, shape)[1] for each in corners]
    A = np.array([linalg.companion(each) for each in poles])
    gain = poles[0][-1] if analog else poles[0].sum()
    units = corners[0] ** np.arange(n)[::-1] / gain if analog else np.full(n, 1 / abs(gain))
    C = np.vstack([gain * np.eye(n)[-1], random.normal(size=(m - 1, n)) / units])
    B, Bd = np.eye(n, 2), np.eye(n, q)
    w = 0.01 * (units * cutoff if analog else np.eye(n)[0] if random.random() < 0.3 else np.ones(n))
    v = _log_uniform(random, 1e-3, 1e-1, m)
    return _Model("continuous" if analog else "discrete", dt, A, B, Bd, C, w, v, units)


def _with_hidden_oscillation(random, model):
    """Add two states that no sensor sees, and that fast switching can pump up."""
    rate, damping = _log_uniform(random, 0.005, 0.3) / model.dt, _log_uniform(random, 0.03, 0.3)
    shapes = _log_uniform(random, 0.3, 3, len(model.A))
    pairs = [rate * np.array([[-damping, each], [-1 / each, -damping]]) for each in shapes]
    A = np.array([linalg.block_diag(*blocks) for blocks in zip(model.A, pairs, strict=True)])
    B, Bd, seen = (np.pad(each, ((0, 2), (0, 0))) for each in (model.B, model.Bd, model.C.T))
    w, units = np.append(model.w, [0.01, 0.01]), np.append(model.units, [1, 1])
    return replace(model, A=A, B=B, Bd=Bd, C=seen.T, w=w, units=units)


def _sampled(model):
    n, held = len(model.w), np.hstack([model.B, model.Bd])
    generators = [np.pad(np.hstack([A, held]), ((0, held.shape[1]), (0, 0))) for A in model.A]
    top = linalg.expm(np.array(generators) * model.dt)[:, :n]
    B, Bd = np.hsplit(top[0, :, n:], [model.B.shape[1]])
    return replace(model, time="discrete", A=top[:, :, :n], B=B, Bd=Bd)


def _in_other_units(random, model):
    x, y = (
        _log_uniform(random, 1e-5, 1e5, len(model.w)),
        _log_uniform(random, 1e-3, 1e3, len(model.v)),
    )
    A, C = model.A * x[:, None] / x, model.C * y[:, None] / x
    B, Bd = model.B * x[:, None], model.Bd * x[:, None]
    return replace(model, A=A, B=B, Bd=Bd, C=C, w=model.w * x, v=model.v * y, units=x)


def _plant_table(random, model):
    table = {"time": model.time, "dt": model.dt, "A": model.A[0], "Bd": model.Bd, "C": model.C}
    if inputs := int(random.integers(3)):
        table["B"] = model.B[:, :inputs]
        if random.random() < 0.4:
            table["D"] = 10 * model.v[:, None] * random.normal(size=(len(model.v), inputs))
        if random.random() < 0.4:
            table["u_offset"] = 10 * random.normal(size=inputs)
    if random.random() < 0.4:
        table["y_offset"] = 300 * model.v * random.normal(size=len(model.v))
    return table


def _range_table(plant, model, size):
    sizes = {f"x{i + 1}": size * unit for i, unit in enumerate(model.units)}
    for letter, key in (("u", "B"), ("d", "Bd")):
        sizes |= {
            f"{letter}{i + 1}": size + 50 for i in range(len(np.transpose(plant.get(key, []))))
        }
    return {name: [-each, each] for name, each in sizes.items()}


def _add_losses(random, tables, model):
    """Complete the spec of a dropout method, or of the renewal law."""
    observer, (m, q) = tables["observer"], (len(model.v), model.Bd.shape[1])
    method = observer["method"]
    loss = tables["loss"] = {"rate": random.uniform(0.02, 0.3)}
    tables["noise"]["disturbance_step"] = _log_uniform(random, 1e-4, 1e-1)
    if random.random() < 0.25:
        loss["mean_burst"] = random.uniform(1.5, 4)
    if method == "renewal":
        return
    loss["max_burst"] = int(random.choice([0, 1, 2, 3, 3, 5, 8] if m == 1 else [0, 1, 2, 3]))
    spare = m - q - 1 if method in _DECOUPLING else m - q
    loss["max_lost"] = int(spare > 0 and random.random() < 0.4)
    if m > 1 and random.random() < 0.3:
        loss |= {"reliable": ["y1"]} if loss["max_lost"] else {"groups": [["y1", "y2"]]}
    if method in ("do", "hybrid") and random.random() < 0.35:
        observer["disturbance_model"] = str(random.choice(["ramp", "sinusoid"]))
        if observer["disturbance_model"] == "sinusoid":
            observer["frequency"] = _log_uniform(random, 1e-3, 0.1) / model.dt
    if method in ("luenberger", "auto") and random.random() < 0.3:
        del tables["plant"]["Bd"], tables["noise"]["disturbance_step"]
    if random.random() < 0.15:
        observer["decay"] = 1 - _log_uniform(random, 1e-4, 1e-2)
    if random.random() < 0.5:
        observer["weight"] = 1 / model.units
    if m > 1:  # whose memory of losses takes up to minutes to design in the default budget
        observer["table_bytes"] = _table_budget(random, tables, model)


def _table_budget(random, tables, model):
    """Return the bytes of one table of gains, or at times of three."""
    observer, loss, m = tables["observer"], tables["loss"], len(model.v)
    tracked = observer["method"] in ("do", "hybrid", "auto") and "Bd" in tables["plant"]
    size = len(model.w) + tracked * model.Bd.shape[1] * (1 + ("disturbance_model" in observer))
    sets = 2 ** (m - ("groups" in loss or "reliable" in loss))
    gains = size * (m + ("reliable" in loss)) * sets // 2
    return (gains * np.dtype(tables["type"]).itemsize + sets) * int(random.choice([1, 1, 1, 3]))


def _add_schedule(random, tables, model):
    periods = random.choice([1, 2, 3, 4, 6, 10], len(model.v))
    offsets = "best" if random.random() < 0.1 else random.integers(periods)
    tables["loss"] = {"periods": periods, "offsets": offsets}
    tables["observer"]["weight"] = 1 / model.units


def _add_sensors(random, tables, model):
    """Complete a spec with [[sensor]] tables, whose times suit the plant's fastest motion."""
    poles = np.linalg.eigvals(_sampled(model).A[0] if model.time == "continuous" else model.A[0])
    with np.errstate(divide="ignore"):
        rates = np.log(poles.astype(complex))
    turn = max(np.abs(rates.imag[np.abs(poles) > 0.5]).max(initial=0), rates.real.max(), 1e-3)
    names, tables["sensor"] = [f"y{i + 1}" for i in range(len(model.v))], []
    for outputs in np.array_split(names, random.integers(1, len(names) + 1)):
        period = 1.0 if random.random() < 0.3 else _log_uniform(random, 1, np.clip(1 / turn, 1, 50))
        times = {"period": period, "jitter": period * random.uniform(0, 0.2) * (period > 3)}
        if random.random() < 0.6:
            delay = min(random.choice([3, 20, 200]), 2 / max(rates.real.max(), 1e-3))
            spread = np.array([0, 1 + period * random.uniform(0.2, 1.5)])
            times["delay"] = delay if random.random() < 0.6 else delay + spread
        if random.random() < 0.6:
            times["outage"] = min(random.choice([200, 5000]), 5 / max(rates.real.max(), 1e-9))
        sensor = {
            "name": f"s{outputs[0]}",
            "outputs": outputs,
            "loss": random.choice([0, 0.03, 0.15]),
        }
        sensor |= {key: samples * model.dt for key, samples in times.items()}
        tables["sensor"].append(sensor | ({"gate": 5} if random.random() < 0.5 else {}))
    tables["noise"]["disturbance_step"] = _log_uniform(random, 1e-4, 1e-1)
    tables["observer"] = {"method": "auto", "sigma": random.random() < 0.5}
    if random.random() < 0.5:
        del tables["plant"]["Bd"], tables["noise"]["disturbance_step"]


def _add_smoothing(random, tables, model):
    if random.random() < 0.3:
        tables["observer"]["smoothing"] = model.dt * _log_uniform(random, 2, 1e4)


def _add_bounds(random, tables, model):
    """Complete the spec of an interval observer. It is not told the mode, so all are alike."""
    moving = model.A[0] - np.eye(len(model.w)) * (model.time == "discrete")
    for mode in tables.get("mode", ()):
        mode["A"] = model.A[0] + 0.05 * (mode["A"] - model.A[0])
    del tables["noise"]
    tables["bounds"] = {
        "A": np.abs(moving) * random.choice([0, 1e-4, 1e-2]),
        "state": model.w,
        "sensor": model.v,
        "disturbance": _log_uniform(random, 1e-3, 1),
        "x0_low": -model.units * random.random(len(model.w)),
        "x0_high": model.units * random.random(len(model.w)),
    }
    tables["loss"] = {"rate": 0.2, "max_lost": int(len(model.v) == 3 and random.random() < 0.4)}


def _add_equations(random, tables, model):
    """Complete a descriptor plant with an algebraic state, a nonlinearity, or an order of modes."""
    plant, modes, n = tables["plant"], tables.get("mode"), len(model.w)
    if random.random() < 0.5:
        plant["E"] = np.diag(np.arange(n) < n - 1).astype(float)
        plant["C"][-1, -1] = 100 * model.v[-1] / model.units[-1]
        for table in modes or [plant]:
            table["A"] = table["A"].copy()
            table["A"][-1, -1] = -1
    if random.random() < 0.5:
        moving = min(np.abs(np.linalg.eigvals(model.A[0]) - 1).max(), 1)
        plant["H"] = (moving * model.units * random.normal(size=n))[:, None]
        tables["nonlinearity"] = {"lipschitz": _log_uniform(random, 0.01, 0.5) / model.units.max()}
    if modes and random.random() < 0.5:
        for i, mode in enumerate(modes):
            mode["next"] = [i + 1, (i + 1) % len(modes) + 1]


_COMPLETIONS = {
    SENSORS: _add_sensors,
    "multirate": _add_schedule,
    "switched-uio": _add_smoothing,
    "interval": _add_bounds,
    "descriptor": _add_equations,
}


def _as_lists(value):
    if isinstance(value, dict):
        return {key: _as_lists(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_lists(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
