"""What a comparison of methods finds."""

from dataclasses import dataclass, field

from swobs.designer.comparison.scores import Scores


@dataclass(frozen=True)
class MethodResult:
    """How one method or baseline did, or why it does not apply."""

    scores: Scores = field(default_factory=dict)
    """By scenario. Empty if the method does not apply."""
    decay: float | None = None
    """The certified worst-case decay, if there is one."""
    max_burst: int | None = None
    """The longest burst that `decay` covers."""
    table_bytes: int | None = None
    refusal: str | None = None


@dataclass(frozen=True)
class Comparison:
    """The methods of one spec, each run for `steps` samples of the same noise and losses."""

    name: str
    steps: int
    seed: int
    scenarios: dict[str, str]
    """What each scenario's disturbance does."""
    baselines: dict[str, str]
    """What each of the `methods` that swobs does not design is."""
    methods: dict[str, MethodResult]
    auto: str | None
    """The method that "auto" takes, if any."""
    findings: list[str]
    """What the figures show, in plain sentences."""
