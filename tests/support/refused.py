"""Published plants for which no observer exists, as changes to the bundled examples."""

from support.designs import spec_of

# The bus suspension of the Control Tutorials for MATLAB and Simulink, with the road's height as d.
_SUSPENSION = {
    "time": "continuous",
    "dt": 0.005,
    "A": [
        [0, 1, 0, 0],
        [-6.57125, 0, -25.256025, -0.14],
        [46.9375, 0, -48.17125, 1],
        [1562.5, 0, -1844.5, 0],
    ],
    "B": [[0], [0.0004], [0], [0.003525]],
    "Bd": [[0], [6.57125], [-46.9375], [-1562.5]],
    "C": [[0, 0, 1, 0], [0, 1, 0, 0]],
}


def cart_without_position(**changes):
    return _changed("cart_pendulum", {"loss": {"max_lost": 1}}, changes)


def suspension(**changes):
    noise = {"state": [0.0002, 0.002, 0.001, 0.02], "sensor": [0.003, 0.004]}
    return _changed("cart_pendulum", {"plant": _SUSPENSION, "noise": noise}, changes)


def tank_decoupled(**changes):
    tables = {"loss": {"max_lost": 1}, "observer": {"method": "uio"}}
    return _changed("quadruple_tank", tables, changes)


def _changed(example, tables, changes):
    return spec_of(example, **{k: tables.get(k, {}) | changes.get(k, {}) for k in tables | changes})
