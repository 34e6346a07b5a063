"""Plants for which float32 is tight: companion forms, and states that a sample barely changes."""

import numpy as np
from scipy import signal

import swobs
from support.designs import design_for

BURSTS = {"rate": 0.1, "max_burst": 3}


def low_pass(order, cutoff, method="luenberger", loss=BURSTS, **tables):
    """Return a Butterworth filter in the companion form of tf2ss. d adds to its input."""
    A, B, C, D = signal.tf2ss(*signal.butter(order, cutoff))
    plant = {"time": "discrete", "dt": 0.001, "A": A, "B": B, "C": C, "D": D}
    if method != "luenberger":
        plant["Bd"] = B
    tables = {"noise": {"state": 0.01, "sensor": 0.1}, "observer": {"method": method}} | tables
    return swobs.make_spec("low_pass", plant=plant, loss=loss, **tables)


def winding(loss=BURSTS, **tables):
    """Return a motor's winding and housing, with time constants of minutes, sampled at 10 kHz."""
    plant = {
        "time": "continuous",
        "dt": 1e-4,
        "states": ["winding", "housing"],
        "A": [[-1 / 60, 1 / 60], [1 / 600, -1 / 300]],
        "B": [[1 / 60], [0]],
        "C": [[0, 1]],
    }
    noise = {"state": 1e-5, "sensor": 0.1}
    return swobs.make_spec("winding", plant=plant, noise=noise, loss=loss, **tables)


def vehicle(**tables):
    """Return a position that is measured to 1 mm at 1 kHz, and its speed."""
    plant = {
        "time": "continuous",
        "dt": 0.001,
        "states": ["position", "speed"],
        "outputs": ["encoder"],
        "A": [[0, 1], [0, 0]],
        "C": [[1, 0]],
    }
    noise = {"state": [1e-6, 1e-3], "sensor": 1e-3}
    return swobs.make_spec("vehicle", plant=plant, noise=noise, **tables)


def drifting_modes():
    """Return two modes in which an unmeasured state has a time constant of 1e5 samples."""
    modes = [{"A": np.diag([-1.0, -rate]) + np.eye(2, k=-1) * rate} for rate in (0.1, 0.2)]
    plant = {"time": "continuous", "dt": 1e-4, "B": [[1], [0]], "Bd": [[1], [0]], "C": [[1, 0]]}
    return swobs.make_spec("drifting", plant=plant, mode=modes, observer={"method": "switched-uio"})


TIGHT = {
    "basis": lambda: design_for(low_pass(6, 0.02)),
    "basis with d": lambda: design_for(low_pass(5, 0.02, "do")),
    "basis on a schedule": lambda: design_for(low_pass(6, 0.02, "multirate", {"periods": [3]})),
    "compensated": lambda: design_for(winding()),
    "compensated on a schedule": lambda: design_for(winding({"periods": [3]})),
    "compensated with modes": lambda: design_for(drifting_modes()),
}
"""Designs that need the remedy that their name starts with."""
