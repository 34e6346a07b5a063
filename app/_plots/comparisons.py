"""A comparison of methods as a figure: a panel of bars for each scenario."""

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from swobs._plots.canvas import BLUE, BOX_COLOUR, PAGE_WIDTH, PALE, Drawing, TextFitter, save_figure
from swobs.designer.comparison.scores import Comparison

_MAX_RATIO = 8.0
"""The multiple of the Kalman filter's error at which a bar is cut, to keep the others legible."""
_BAR_HEIGHT, _MARGINS = 0.23, 0.75
"""Heights, in inches."""


def plot_comparison(path: Path, comparison: Comparison) -> None:
    """Write the state error of each method in each scenario."""
    title = f"{comparison.name}: {comparison.steps:,} samples of the same noise and losses"
    save_figure(path, state_error_bars(comparison, title=title))


def state_error_bars(comparison: Comparison, chosen: str | None = None, title: str = "") -> Drawing:
    """Return the state errors, over the Kalman filter's if there is one. `chosen` stands out."""
    scored = {name: result.scores for name, result in comparison.methods.items() if result.scores}
    relative = all(s.ratio_to_kalman is not None for own in scored.values() for s in own.values())
    values = {
        scenario: [
            (own[scenario].ratio_to_kalman or 0.0) if relative else own[scenario].state_error
            for own in scored.values()
        ]
        for scenario in comparison.scenarios
    }
    finite = [value for column in values.values() for value in column if math.isfinite(value)]
    longest = min(max(finite, default=0.0), _MAX_RATIO if relative else math.inf) or 1.0
    colours = [
        PALE if name in comparison.baselines else BLUE if chosen in (name, None) else BOX_COLOUR
        for name in scored
    ]

    def draw(figure: Figure, fitter: TextFitter) -> None:
        figure.set_layout_engine("constrained")
        figure.set_size_inches(PAGE_WIDTH, _BAR_HEIGHT * (len(scored) + bool(title)) + _MARGINS)
        row = figure.subplots(1, len(values), sharey=True, squeeze=False)[0]
        for axes, (scenario, column) in zip(row, values.items(), strict=True):
            _draw_bars(axes, column, colours, longest, relative)
            axes.set_title(scenario)
        row[0].set_yticks(range(len(scored)), list(scored))
        row[0].set_ylim(max(len(scored), 2) - 0.4, -0.6)
        over = ", over that of the Kalman filter" if relative else ""
        figure.supxlabel(f"RMS error of the state{over}. Shorter is better.", fontsize=8)
        if title:
            fitter.fit(figure.suptitle(title, x=0.01, ha="left"), 0.98 * PAGE_WIDTH)

    return draw


def _draw_bars(
    axes: Axes, values: list[float], colours: list[str], longest: float, relative: bool
) -> None:
    lengths = [min(longest, value) for value in values]
    bars = axes.barh(range(len(values)), lengths, height=0.68, color=colours)
    for bar, value in zip(bars, values, strict=True):
        if not value <= longest:
            bar.set(hatch="////", edgecolor="white", linewidth=0)
    axes.bar_label(bars, [_bar_label(value, relative) for value in values], padding=3)
    axes.set(xlim=(0, 1.5 * longest), xticks=[])
    axes.spines["bottom"].set_visible(False)
    axes.tick_params(left=False)


def _bar_label(value: float, relative: bool) -> str:
    if not math.isfinite(value):
        return "diverges"
    return f"{value:.2f}" if relative and value < 100 else f"{value:.3g}"
