import os
import subprocess
import sys
from itertools import combinations

import pytest

from support.designs import example_path, spec_of
from swobs.designer.errors import InputError
from swobs.designer.methods.dropout.method import DROPOUT
from swobs.designer.methods.multirate.method import MULTIRATE
from swobs.designer.methods.sensors.method import SENSORS
from swobs.designer.registry import METHODS, design_observer, method_for, method_named
from swobs.designer.spec.schema import Spec

BY_SCHEDULE = (MULTIRATE.scope, SENSORS.scope)
AUTO = {"method": "auto"}
SENSOR = {"sensor": [{"name": "one", "outputs": ["y1"]}]}


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, "do"),
        ({"loss": {"periods": 2}}, "multirate"),
        ({"mode": [{}, {}]}, "switched-uio"),
        ({"mode": [{}, {}], "bounds": {"state": 1}}, "interval"),
        ({"mode": [{"E": [[1]]}]}, "descriptor"),
    ],
)
def test_auto_takes_the_family_that_the_keys_call_for(changes, name):
    method = method_for(spec_of("dense", observer=AUTO, **changes))
    assert method is next(each for each in METHODS if name in each.scope.names)


@pytest.mark.parametrize("name", ["luenberger", "do", "uio", "hybrid"])
def test_the_keys_choose_between_the_families_that_share_a_name(name):
    assert method_named(name, spec_of("dense")) is DROPOUT
    assert method_named(name, spec_of("dense", **SENSOR)) is SENSORS
    assert method_named(name, spec_of("dense", loss={"periods": 2})) is SENSORS
    assert method_for(spec_of("camera_cart", observer=AUTO)) is SENSORS


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        (
            {"loss": {"periods": 2}, "observer": {"method": "renewal"}},
            r'loss\.periods means nothing to the method "renewal".* multirate',
        ),
        (SENSOR | {"loss": {"max_lost": 1}}, r"max_lost cannot be used together with \[\[sensor"),
        ({"mode": [{}]}, r"\[\[mode\]\] means nothing"),
        ({"bounds": {}}, r"\[bounds\] means nothing"),
        ({"observer": {"bank": "local"}}, r"observer\.bank .* It applies to the method interval\."),
        ({"plant": {"Dd": [[0]] * 3}}, r"plant\.Dd means nothing"),
        ({"observer": {"method": "multirate"}}, r'means nothing to the method "multirate"'),
        ({"mode": [{}]}, r"applies to the methods interval, descriptor and switched-uio\."),
        ({"observer": {"method": "magic"}}, r'cannot be "magic". The choices are: auto, luenb'),
    ],
)
def test_a_key_that_the_method_would_ignore_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        design_observer(spec_of("dense", **changes))


def test_only_the_default_shares_its_names_and_only_with_the_sensors():
    sharing = [(a, b) for a, b in combinations(METHODS, 2) if {*a.scope.names} & {*b.scope.names}]
    assert sharing == [(DROPOUT, SENSORS)]
    assert DROPOUT.scope.is_default
    assert sum(method.scope.is_default for method in METHODS) == 1


def test_no_method_reads_a_key_that_would_make_auto_choose_another():
    """A design's own check rests on this, since it knows no scope but its own."""
    for first, second in combinations((method.scope for method in METHODS), 2):
        shared = [key for key in first.selected_by if second.reads(key)]
        # Both families for a schedule prove their claims for it, so either design is valid.
        assert shared == (["loss.periods"] if (first, second) == BY_SCHEDULE else [])
        assert not (first.is_default and any(map(first.reads, second.selected_by)))


def test_the_methods_read_exactly_the_keys_of_the_schema():
    schema = Spec.model_json_schema()["$defs"]
    tables = Spec.model_fields.keys() - {"name", "type", "mode", "range", "sensor"}
    keys = {f"{t}.{key}" for t in tables for key in schema[f"{t.title()}Spec"]["properties"]}
    keys |= {*tables, "mode", "mode.next", "range", "sensor"}
    scopes = [method.scope for method in METHODS]
    assert [key for key in keys if not any(scope.reads(key) for scope in scopes)] == []
    for scope in scopes:
        assert {key.removesuffix(".*") for key in (*scope.keys, *scope.selected_by)} <= keys
        assert all(map(scope.reads, scope.selected_by))


def test_a_synthesis_is_imported_only_to_design_and_then_runs_on_one_thread():
    script = f"""
import sys, swobs, threadpoolctl
spec, threads = swobs.read_spec({str(example_path("multirate"))!r}), set()
assert not [name for name in sys.modules if name.endswith(".synthesis")]
def progress(*_):
    threads.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
swobs.design_observer(spec, progress=progress)
assert threads == {{1}}, threads
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
