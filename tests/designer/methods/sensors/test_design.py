"""The check of a saved design, shown files that were edited into a false claim or into nonsense."""

import json
from dataclasses import replace

import numpy as np
import pytest

import swobs
from support.designs import design_for
from support.edits import edited
from support.sensors import design_named, run_c, simulated, spec_named
from swobs.designer.analysis.bounds import Figure
from swobs.designer.errors import CheckError, InputError
from swobs.designer.methods.sensors.table import STEADY, Progress


def with_table(design, index, **changes):
    tables = list(design.tables)
    tables[index] = tables[index].model_copy(update=changes)
    return edited(design, tables=tables)


def with_entry(values, place, value):
    values = np.array(values)
    values[place] = value
    return values


def with_gain_in(design, index, cells, factor):
    """Return the design with a multiple of a steady gain in these cells."""
    table = design.tables[index]
    row = table.rows[0, STEADY, 1]
    K = (factor * table.K[row]).astype(design.spec.type)
    return with_table(
        design,
        index,
        K=np.concatenate([table.K, [K]]),
        spread=np.concatenate([table.spread, table.spread[[row]]]),
        rows=with_entry(table.rows, cells, len(table.K)),
    )


def with_claims(design, **changes):
    return edited(design, claims=design.claims.model_copy(update=changes))


def with_regime(design, index, **changes):
    regimes = list(design.regimes)
    regimes[index] = regimes[index].model_copy(update=changes)
    return edited(design, regimes=regimes)


def refusal(design):
    with pytest.raises(CheckError) as caught:
        design.check()
    return str(caught.value)


@pytest.fixture(scope="module")
def camera():
    return design_named("camera_cart")


@pytest.fixture(scope="module")
def drone():
    return design_named("drone_altitude")


@pytest.mark.parametrize("name", ["drone_altitude", "tachometer", "stiff", "endless", "hybrid"])
def test_a_design_is_read_as_it_was_saved(name, tmp_path):
    design, first, second = design_named(name), tmp_path / "a.json", tmp_path / "b.json"
    swobs.write_design(design, first)
    read = swobs.read_design(first)
    swobs.write_design(read, second)
    assert first.read_bytes() == second.read_bytes()
    assert swobs.design_fingerprint(read) == swobs.design_fingerprint(design)
    assert read.guarantee() == design.guarantee()


def test_a_bad_gain_is_found_in_every_cell_that_covered_traffic_reaches(camera):
    table, steps = camera.tables[0], camera.error_steps
    buckets = (1, table.live - 1, table.live, steps.silent_buckets(0)[-1])
    stages = steps.covered_stages(0)
    for stage in (STEADY, stages[1], stages[-1]):
        for bucket in buckets:
            assert "does not hold" in refusal(with_gain_in(camera, 0, (0, stage, bucket), -1e6))


def test_so_it_is_while_another_sensor_is_absent(drone):
    for index, table in enumerate(drone.tables):
        context = table.contexts[2 >> index]
        assert context != table.contexts[0]
        for bucket in (1, table.live):
            wrong = with_gain_in(drone, index, (context, STEADY, bucket), -1e9)
            assert "does not hold" in refusal(wrong)


def test_a_sensors_own_absence_cannot_pick_gains_that_were_not_proved(drone):
    table = drone.tables[1]
    doubled = {
        name: np.concatenate([getattr(table, name)] * 2)
        for name in ("rows", "resumes", "sigma_rows")
    }
    contexts = table.contexts + np.array([0, 0, 1, 1]) * len(table.rows)
    wrong = with_table(drone, 1, contexts=contexts, **doubled)
    assert "contexts" in refusal(with_gain_in(wrong, 1, slice(len(table.rows), None), 1e6))


def test_a_gain_that_overflows_the_proof_is_refused():
    design = design_for(spec_named("unstable", type="float64"))
    for stage in design.error_steps.covered_stages(0):
        wrong = with_gain_in(design, 0, (0, stage, slice(design.tables[0].live)), 1e306)
        assert "does not hold" in refusal(wrong)


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("edges", lambda t: with_entry(t.edges, 1, t.edges[0])),
        (
            "edges",
            lambda t: np.append(t.edges[: t.live], t.top + 1 + np.arange(len(t.edges) - t.live)),
        ),
        ("following", lambda t: with_entry(t.following, 3, 2)),
        ("following", lambda t: with_entry(t.following, STEADY, 1)),
        ("lengths", lambda t: with_entry(t.lengths, 2, 0)),
        ("progress", lambda t: with_entry(t.progress, -1, Progress.UNSETTLED)),
        ("progress", lambda t: with_entry(t.progress, t.first, Progress.SETTLED)),
        ("rows", lambda t: with_entry(t.rows, 0, len(t.K))),
        ("resumes", lambda t: with_entry(t.resumes, 0, -1)),
        ("spread", lambda t: 0 * t.spread),
        ("sigma", lambda t: None),
        ("sigma", lambda t: -t.sigma),
        ("advance", lambda t: 2 * t.advance),
        ("retrodiction", lambda t: t.retrodiction[::-1]),
        ("retrodiction", lambda t: t.retrodiction[1:]),
        ("follow", lambda t: 1),
    ],
)
def test_a_table_that_is_not_valid_is_named(camera, name, edit):
    field = "follows" if name == "follow" else name
    assert name in refusal(with_table(camera, 0, **{field: edit(camera.tables[0])}))


def test_a_gain_cannot_be_advanced_into_states_that_the_response_leaves_out(camera):
    advance = with_entry(camera.tables[0].advance, (1, 2, 0), 2.0**-40)
    assert "pattern" in refusal(with_table(camera, 0, advance=advance))


def test_a_mode_that_lasts_cannot_be_taken_as_fast(camera):
    M = 0 * camera.tables[0].retrodiction
    assert "does not fade" in refusal(with_table(camera, 0, fast=np.eye(3), retrodiction=M))


def test_longer_normal_gaps_need_a_new_certificate(camera):
    table = camera.tables[0]
    longer = with_table(camera, 0, live=table.live + 6, resumes=table.resumes[..., 6:])
    assert "knots" in refusal(longer)
    knots = with_entry(camera.regimes[0].knots[0], -1, longer.tables[0].top)
    assert "normal traffic" in refusal(with_regime(longer, 0, knots=[knots]))


def test_a_longer_outage_needs_new_claims(camera):
    sensor = camera.spec.sensor[0].model_copy(update={"outage": 10.0})
    spec = camera.spec.model_copy(update={"sensor": [sensor]})
    assert "outage" in refusal(edited(camera, spec=spec))


def test_following_needs_a_certificate_with_room_for_the_echo():
    assert "does not hold" in refusal(with_table(design_named("hybrid"), 1, follows=1))


def test_a_certificate_that_is_wrong_is_refused(drone):
    terms = drone.regimes[0].terms
    assert "not positive" in refusal(with_regime(drone, 0, terms=-terms))
    assert "normal traffic" in refusal(
        with_regime(drone, 0, terms=with_entry(terms, slice(1, None), 0))
    )
    assert "shapes" in refusal(with_regime(drone, 0, terms=terms[1:]))
    assert "outage" in refusal(with_regime(drone, 2, whitening=drone.regimes[2].whitening * 1e3))
    assert "each set" in refusal(edited(drone, regimes=drone.regimes[:-1]))


def test_each_figure_is_refused_if_it_is_a_little_better_than_is_proved(drone):
    claims = drone.claims

    def lower(figure):
        return Figure(proved=0.98 * figure.proved)

    assert "decay" in refusal(with_claims(drone, decay=claims.decay**1.02))
    assert "overshoot" in refusal(with_claims(drone, overshoot=lower(claims.overshoot)))
    assert "halve" in refusal(with_claims(drone, halving=lower(claims.halving)))
    assert "halve" in refusal(with_claims(drone, halving=Figure()))
    assert "an entry" in refusal(with_claims(drone, outages=[claims.outages[0], None]))
    for case, setback in claims.outages[1]:
        for name, figure in setback:
            changed = {case: setback.model_copy(update={name: lower(figure)})}
            outages = [claims.outages[0], claims.outages[1].model_copy(update=changed)]
            assert name in refusal(with_claims(drone, outages=outages))


def test_no_bound_on_the_noise_can_be_claimed(camera):
    rows = [row.model_copy(update={"proved": 1.0}) for row in camera.claims.errors]
    assert "proves none" in refusal(with_claims(camera, errors=rows))


def test_another_model_is_refused(camera):
    assert "Az" in refusal(edited(camera, Az=with_entry(camera.Az, (0, 1), 2.0**-8)))


def test_a_gain_that_does_not_decouple_is_refused():
    design = design_named("uio")
    assert "decouple" in refusal(with_gain_in(design, 0, (0, STEADY, slice(2)), 0.99))


def places_in(content, path=()):
    """Yield the path of each key, and of the last entry of each list of tables."""
    entries = content.items() if isinstance(content, dict) else [(-1, content[-1])]
    for key, value in entries:
        yield (*path, key)
        if isinstance(value, dict) or (value and key in _LISTS):
            yield from places_in(value, (*path, key))


_LISTS = ("tables", "regimes", "outages", "errors", "knots")
_NONSENSE = (None, [], [[]], [0], [[[1.0]]], -1, 0, 10**30, 1e300, "text")


def test_nonsense_anywhere_in_the_file_is_refused_or_harmless(tmp_path):
    path, refused = tmp_path / "design.json", 0
    swobs.write_design(design_named("endless"), path)
    text = path.read_text()
    own = {
        key: json.loads(text)[key] for key in ("tables", "regimes", "claims", "start_covariance")
    }
    cases = [(place, value) for place in places_in(own) for value in _NONSENSE]
    for (*route, key), value in cases:
        part = content = json.loads(text)
        for each in route:
            part = part[each]
        part[key] = value
        path.write_text(json.dumps(content))
        try:
            read = swobs.read_design(path)
        except (CheckError, InputError) as error:
            assert "not valid JSON" not in str(error), (route, key, value)  # noqa: PT017
            refused += 1
        else:
            assert read.guarantee_table().rows
    assert refused > 0.8 * len(cases)


def noise_free(design, x):
    """Return the C's error in x, with each sensor on time, for this motion of the plant."""
    steps, y = np.arange(len(x)), x @ design.plant.C.T
    for each in design.sensors:
        is_due = (steps % round(each.period) == 0) & (steps >= each.ages[1])
        late = np.roll(y[:, each.channels], each.ages[1], axis=0)
        y[:, each.channels] = np.where(is_due[:, None], late, np.nan)
    samples = simulated(design, len(x))
    outputs = run_c(design, replace(samples, u=0 * samples.u, y=y))
    assert not outputs["status"].any()
    return abs(outputs["x"] - x).max(axis=1)


@pytest.mark.parametrize(("name", "is_exact"), [("uio", True), ("hybrid", False)])
def test_decoupling_holds_just_as_far_as_it_is_claimed(name, is_exact):
    design, random, x = design_named(name), np.random.default_rng(0), np.zeros((4000, 2))
    for k in range(3000, len(x) - 1):
        x[k + 1] = design.plant.A @ x[k] + design.plant.Bd @ random.normal(0, 100, 1)
    assert (noise_free(design, x).max() < 1e-6 * abs(x).max()) == is_exact
    assert ("still carries" not in " ".join(design.guarantee())) == is_exact


def test_the_decay_is_no_faster_than_the_modes_that_a_late_sensor_runs_in_open_loop():
    design = design_named("fading")
    x = np.array([np.linalg.matrix_power(design.Az, k) @ [1e6, -1e6] for k in range(700)])
    errors = noise_free(design, x)
    observed = (errors[500:600].max() / errors[200:300].max()) ** (1 / 300)
    assert 0.97 < observed <= design.claims.decay
    assert "open loop" in " ".join(design.guarantee())
