"""Say in plain sentences what a comparison's figures show."""

from collections.abc import Mapping

from swobs.designer.comparison.estimators import HOLD_LAST
from swobs.designer.comparison.scores import Scores, ratio

_NOTICEABLE = 1.05
_STALE = 1.5


def findings(scores: Mapping[str, Scores], certified: list[str]) -> list[str]:
    """Return the sentences. `certified` lists the methods with a worst-case certificate."""
    sentences = []
    if "hybrid" in scores and "do" in scores:
        sentences.append(_gains_and_losses(scores, "hybrid", "do"))
    if "uio" in scores and "hybrid" in scores:
        sentences.append(_gains_and_losses(scores, "uio", "hybrid"))
    if "renewal" in scores and (fresh := [m for m in ("hybrid", "do") if m in scores]):
        sentences.append(_staleness(scores, fresh[0]))
    if HOLD_LAST in scores and certified:
        sentences.append(_holding(scores, certified))
    return sentences


def _gains_and_losses(scores: Mapping[str, Scores], method: str, other: str) -> str:
    kinds: dict[str, list[str]] = {"gains": [], "loses": [], "is level": []}
    for name, score in scores[method].items():
        times = ratio(score.state_error, scores[other][name].state_error)
        kind = (
            "loses" if times > _NOTICEABLE else "gains" if times < 1 / _NOTICEABLE else "is level"
        )
        kinds[kind].append(f"{name} ({_figure(times)})")
    parts = [f"{kind} on {', '.join(names)}" for kind, names in kinds.items() if names]
    return f'In state error over that of "{other}", "{method}" {"; ".join(parts)}.'


def _staleness(scores: Mapping[str, Scores], other: str) -> str:
    renewal, fresh = scores["renewal"], scores[other]
    in_d = {
        name: ratio(score.disturbance_error or 0.0, fresh[name].disturbance_error or 0.0)
        for name, score in renewal.items()
    }
    # The first d is constant, so the error in it is noise. Only what a moving d adds is staleness.
    noise, *_ = (score.disturbance_error or 0.0 for score in renewal.values())
    behind = [name for name, times in in_d.items() if times > _STALE]
    stale = [name for name in behind if (renewal[name].disturbance_error or 0.0) > _STALE * noise]
    worst = max(stale or in_d, key=in_d.__getitem__)
    verdict = "has a stale d" if stale else "has a noisy d" if behind else "keeps up with d here"
    sentence = (
        f'"renewal" {verdict}: on {worst} its error in d is {_figure(in_d[worst])} times '
        f'that of "{other}"'
    )
    own, others = renewal[worst].burst_error, fresh[worst].burst_error
    if own is not None and others is not None:
        sentence += f", and its state error in bursts {_figure(ratio(own, others))} times"
    return f"{sentence}."


def _holding(scores: Mapping[str, Scores], certified: list[str]) -> str:
    times = [
        ratio(score.state_error, min(scores[method][name].state_error for method in certified))
        for name, score in scores[HOLD_LAST].items()
    ]
    span = " to ".join(dict.fromkeys(map(_figure, (min(times), max(times)))))
    return (
        f"Holding the last value has {span} times the error of the best certified method. "
        "Unlike theirs, its error also grows with how fast the input moves the plant."
    )


def _figure(times: float) -> str:
    return f"{times:.2f}" if times < 10 else f"{times:.3g}"
