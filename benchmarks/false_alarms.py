"""Count the warnings on simulated logs of the examples: as they are, and with a sensor reversed.

python -m benchmarks.false_alarms [--seeds N]
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import swobs
from swobs.codegen.driver import Driver
from swobs.codegen.lowering import lower
from swobs.designer.design import Design
from swobs.designer.model.samples import Samples, concatenate_samples
from swobs.designer.validation.monitor import FitMonitor, innovation_model

_LENGTHS = (20, 100, 1000)
_COLD_START = 60
"""Samples that are cut off, so that no log starts at rest. The example's schedule divides it."""


def warnings_on(design: Design, samples: Samples) -> tuple[str, ...]:
    """Return what `swobs run` would warn of."""
    monitor = FitMonitor(design)
    monitor.add(samples, Driver(lower(design), None).records(samples)[1])
    return monitor.finish().warnings


def main() -> None:
    """Print each false alarm, the reversed sensors that were named, and the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, logs, alarms = parser.parse_args().seeds, Counter[int](), Counter[int]()
    for name in swobs.list_examples():
        with TemporaryDirectory() as folder:
            swobs.write_example(name, Path(folder, "spec.toml"))
            design = swobs.load_design(Path(folder, "spec.toml"))
        if isinstance(innovation_model(design), str):
            continue
        for seed in range(seeds):
            run = concatenate_samples(design.simulate(_COLD_START + max(_LENGTHS), seed))
            for rows in _LENGTHS:
                found = warnings_on(design, run.part(slice(_COLD_START, _COLD_START + rows)))
                logs[rows] += 1
                alarms[rows] += bool(found)
                if found:
                    print(f"{name}, seed {seed}, {rows} rows: {found[0]}")
        named = 0
        for i, output in enumerate(design.plant.outputs):
            y = run.y.copy()
            y[:, i] *= -1
            found = warnings_on(design, replace(run, y=y))
            named += any("reversed" in each and f'"{output}"' in each for each in found)
        print(f"{name}: {named} of {len(design.plant.outputs)} reversed sensors named", flush=True)
    for rows in _LENGTHS:
        print(f"{rows} rows: {alarms[rows]} false alarms in {logs[rows]} logs")


if __name__ == "__main__":
    main()
