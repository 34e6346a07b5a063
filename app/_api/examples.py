"""The bundled example specs, and an annotated copy of one to start from."""

import re
from importlib.resources import files
from pathlib import Path

from swobs._api.arguments import AnyPath
from swobs.designer.errors import InputError
from swobs.designer.io.files import require_writable, write_text
from swobs.designer.spec.validation import suggestion

_EXAMPLES = files("swobs") / "examples"

_KEY_COMMENTS = {
    "name": "Prefix of every C symbol and file.",
    "type": 'What the C computes in, and the certificate covers: "float32" or "float64".',
    "plant": "x[k+1] = A x + B u + Bd d + w,  y = C x + D u + v.  B, Bd and D are optional.",
    "plant.time": '"continuous" (A x + ... is dx/dt; swobs samples it) or "discrete".',
    "plant.dt": "Seconds between samples.",
    "plant.states": "Names of x. Like the names below, they are optional and can be any text.",
    "plant.inputs": "Names of u, the known inputs, and the titles of their columns in a log.",
    "plant.outputs": "Names of y, the sensor channels, and the titles of their columns in a log.",
    "plant.disturbances": "Names of d, the unknown inputs.",
    "plant.A": "A has a row and a column per state. A matrix is a list of rows, or text such as\n"
    '# "[0 1; -2 -3]". In place of the matrices, file = "model.mat" reads .mat, .npz or .json.',
    "plant.B": "A row per state, a column per known input.",
    "plant.Bd": "A row per state, a column per unknown input.",
    "plant.C": "A row per sensor channel, a column per state.",
    "plant.D": "A row per sensor channel, a column per known input.",
    "plant.E": "Multiplies x[k+1]. A row of zeros makes that equation algebraic.",
    "plant.H": "A row per state, a column per entry of the nonlinearity phi.",
    "plant.Dd": "A row per sensor channel, a column per unknown input.",
    "plant.u_offset": "The operating point, which is subtracted from u.",
    "plant.y_offset": "The operating point, which is subtracted from y.",
    "plant.wrap": "The period of each state or output that wraps, as an angle does.",
    "start": "What is known at switch-on. It brings start-up gains.",
    "start.state": "The first estimate, by name. It is 0 for a name that is left out.",
    "start.sigma": "Its standard deviation, by name. A name that is left out is unknown.",
    "mode": "A mode: the matrices in which it differs from [plant].",
    "nonlinearity.phi": "A formula per column of H, for runs in Python. In C you pass its value.",
    "nonlinearity.lipschitz": "phi changes by at most this factor times the change in x.",
    "noise": "Standard deviations per sample: one number, or one per entry. They tune accuracy.",
    "noise.state": "Process noise w, which also stands for what the model leaves out.",
    "noise.sensor": "Measurement noise v, in each sensor's unit.",
    "noise.disturbance_step": "d's random walk. Larger follows d sooner, with more noise.",
    "noise.disturbance": "The size of d itself, for methods that take it as white noise.",
    "loss.rate": "Typical share of samples that a channel loses. Accuracy is tuned for this.",
    "loss.reliable": "Channels that are never lost.",
    "loss.groups": "Channels that share a packet, and so are lost together.",
    "loss.max_lost": "Stability is proved with up to this many channels lost, for ever...",
    "loss.max_burst": "...and with more lost, up to all, for this many samples in a row.\n"
    '# Also here: reliable = ["a"] is never lost; groups = [["b", "c"]] are lost together.',
    "bounds": "Half-widths that the plant never exceeds: one number, or one per entry.",
    "bounds.A": "The uncertainty in the entries of A.",
    "bounds.B": "The uncertainty in the entries of B.",
    "bounds.state": "Process noise w.",
    "bounds.sensor": "Measurement noise v.",
    "bounds.x0_low": "The first state lies between this...",
    "bounds.x0_high": "...and this.",
    "loss.periods": "Samples from one measurement to the next. 0 means never sampled.",
    "loss.offsets": 'The first sample at which each channel is due, or "best".',
    "sensor": "One device, whose outputs arrive together. Its times are in seconds.",
    "sensor.name": "Any text. A varying delay adds the column NAME_age to a log.",
    "sensor.outputs": "Its channels. An output in no [[sensor]] arrives at every step.",
    "sensor.period": "From one of its samples to the next. It need not be a multiple of dt.",
    "sensor.jitter": "A sample may be taken this much early or late.",
    "sensor.delay": "From being taken to reaching the observer: a time, or [least, most].",
    "sensor.loss": "Typical share of its samples that is lost.",
    "sensor.outage": "The longest silence that the gains and the guarantee cover.",
    "sensor.gate": "A sample this many sigmas from its prediction is rejected.",
    "observer.bank": 'Per mode a box and a flag: "glocal", "local", or "none" for neither.',
    "observer.sigma": "Also report each estimate's standard deviation, and the innovations.",
    "observer.method": 'Leave it out, or write "auto", to have swobs choose.',
    "observer.decay": "In the long run, the worst-case error shrinks by this factor per sample.",
    "scenario": "What `run` and `hil` simulate. It does not change the design.",
    "scenario.closed_loop": "`hil` drives the plant by state feedback on the board's estimate.",
    "scenario.x0": "The plant's first state. The observer is not told.",
    "scenario.input": "Rows of a time in seconds and the u that holds from then on.",
    "scenario.disturbance": "Rows of a time in seconds and the d that holds from then on.",
    "scenario.outages": "Besides the random losses, all outputs are lost between these times.",
    "scenario.state_weight": "The feedback is the LQR gain for these weights on the states.",
    "scenario.limit": "The run fails if a state strays further than this from 0.",
}
_HEADING = re.compile(r"\[\[?(\w+)\]\]?$")
_KEY = re.compile(r"(\w+) =")
_END_OF_CLAUSE = re.compile(r" \(|[.,:]")


def list_examples() -> list[str]:
    """Return the names of the bundled examples."""
    names = (entry.name for entry in _EXAMPLES.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def example_title(name: str) -> str:
    """Return what an example is: the first clause of its opening comment."""
    return _END_OF_CLAUSE.split(_read_example(name).removeprefix("# "))[0]


def write_example(name: str, path: AnyPath) -> None:
    """Write a bundled example as a spec with every key explained. Never overwrites a file."""
    names = list_examples()
    if name not in names:
        raise InputError(
            f'There is no example "{name}". {suggestion(name, names)}\n'
            "To choose the name of the new spec, use `swobs init EXAMPLE -o FILE.toml`."
        )
    if Path(path).suffix.lower() == ".json":
        raise InputError(f"{path} is the name of a saved design. End a spec's name in .toml.")
    require_writable(Path(path))
    if Path(path).is_file():
        raise InputError(f"{path} exists already, and is left as it is. Name another file.")
    write_text(Path(path), _add_key_comments(_read_example(name)))


def _read_example(name: str) -> str:
    return (_EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def _add_key_comments(text: str) -> str:
    """Return the spec with a comment above each key that explains it."""
    lines: list[str] = []
    table = ""
    for line in text.splitlines():
        subject = ""
        if heading := _HEADING.match(line):
            subject, table = heading[1], f"{heading[1]}."
        elif key := _KEY.match(line):
            subject = table + key[1]
        if subject in _KEY_COMMENTS:
            if lines and lines[-1].startswith("#"):
                lines.append("")
            lines.append(f"# {_KEY_COMMENTS[subject]}")
        lines.append(line)
    return "\n".join(lines) + "\n"
