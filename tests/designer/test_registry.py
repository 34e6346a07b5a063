import os
import subprocess
import sys
from itertools import combinations

import pytest

from support.designs import example_path, spec_of
from swobs.designer.errors import InputError
from swobs.designer.registry import METHOD_BY_NAME, METHODS, design_observer, method_for
from swobs.designer.spec.schema import Spec

AUTO = {"method": "auto"}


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
    assert method_for(spec_of("dense", observer=AUTO, **changes)) is METHOD_BY_NAME[name]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"loss": {"periods": 2}}, r'loss\.periods means nothing to the method "do".* multirate\.'),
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


def test_no_two_methods_share_a_name_and_one_is_the_default():
    assert len(METHOD_BY_NAME) == sum(len(method.scope.names) for method in METHODS)
    assert sum(method.scope.is_default for method in METHODS) == 1


def test_no_method_reads_a_key_that_would_make_auto_choose_another():
    """A design's own check rests on this, since it knows no scope but its own."""
    for first, second in combinations((method.scope for method in METHODS), 2):
        assert not any(map(second.reads, first.selected_by))
        assert not (first.is_default and any(map(first.reads, second.selected_by)))


def test_the_methods_read_exactly_the_keys_of_the_schema():
    schema = Spec.model_json_schema()["$defs"]
    tables = Spec.model_fields.keys() - {"name", "type", "mode", "range"}
    keys = {f"{t}.{key}" for t in tables for key in schema[f"{t.title()}Spec"]["properties"]}
    keys |= {*tables, "mode", "mode.next", "range"}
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
