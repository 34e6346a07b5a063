"""The bound on each step, against the exact gain at elapsed times between the corners."""

from itertools import product

import numpy as np
import pytest

from support.sensors import design_named
from swobs.designer.methods.sensors.certificate import Norm, log_gains, regime_rate
from swobs.designer.methods.sensors.table import STEADY


def factor_at(norm, elapsed):
    """Return the T with |e| = |T e|, from the saved terms by plain interpolation."""
    regime, terms = norm.regime, iter(norm.regime.terms)
    assert not regime.is_joint
    P = next(terms).copy()
    for i, knots in norm.knots.items():
        for hat in np.eye(len(knots))[1:]:
            P += np.interp(elapsed[i], knots, hat) * next(terms)
    return np.linalg.solve(np.linalg.cholesky(P), regime.whitening)


def gain(norm, F, before, after):
    return np.linalg.norm(factor_at(norm, after) @ F @ np.linalg.inv(factor_at(norm, before)), 2)


@pytest.mark.parametrize("name", ["camera_cart", "drone_altitude", "oscillating", "tachometer"])
def test_no_step_between_the_corners_is_worse_than_the_bound(name):
    design, random = design_named(name), np.random.default_rng(0)
    norm, identity = Norm(design.regimes[0], design.error_steps), np.eye(len(design.Az))
    predictions = []
    for _ in range(150):
        elapsed = np.array([random.integers(each.hold, each.top) for each in design.tables])
        predictions.append(gain(norm, design.Az, elapsed, elapsed + 1))
        for i, (sensor, table) in enumerate(zip(design.sensors, design.tables, strict=True)):
            age, before, after = random.choice(table.ages), elapsed.copy(), elapsed.copy()
            before[i], after[i] = random.integers(age + sensor.shortest_gap, table.top + 1), age
            K = table.gain(table.rows[table.contexts[0], STEADY, table.bucket_of(before[i])], age)
            assert (
                gain(norm, identity - K @ table.retrodiction[age - table.hold], before, after) < 1
            )
    assert design.claims.decay**3 < max(predictions) <= np.exp(regime_rate(norm))


def test_the_bound_with_an_echo_holds_for_the_worst_echo():
    design = design_named("tachometer")
    steps, norm = design.error_steps, Norm(design.regimes[0], design.error_steps)
    corrections = steps.corrections(1, steps.uses(1, 0, STEADY), norm.knots)
    bounds, random = np.exp(log_gains(corrections, norm, norm)), np.random.default_rng(0)
    errors = random.normal(size=(len(design.Az), 2000))
    errors /= np.linalg.norm(errors, axis=0)
    for edge, sign in product(range(0, len(corrections.label), 7), (-1, 1)):
        before, after = (
            factor_at(norm, at[edge]) for at in (corrections.before, corrections.after)
        )
        label = corrections.label[edge]
        moved = corrections.F[label] @ np.linalg.solve(before, errors)
        moved += (corrections.gains[label] @ (sign * norm.echo(1, of_absent=True)))[:, None]
        assert np.linalg.norm(after @ moved, axis=0).max() <= bounds[label]


def test_the_echo_bounds_what_the_followed_corrections_add_within_a_delay():
    design = design_named("tachometer")
    prompt, late = design.tables
    K = prompt.K[prompt.rows[prompt.contexts[0], STEADY, prompt.bucket_of(1)]]
    powers = np.array([np.linalg.matrix_power(design.Az, k) for k in late.ages])
    sooner = np.array([np.linalg.matrix_power(design.Az, k) for k in range(late.hold)])
    worst = abs(late.retrodiction[-1] @ np.concatenate([sooner, powers]) @ K).sum(axis=0)
    assert worst <= design.error_steps.echoes[1][0] < 3 * worst
