import pytest

from support.designs import spec_of
from swobs.designer.errors import InputError
from swobs.designer.registry import design_observer
from swobs.designer.spec.family import family_of

AUTO = {"method": "auto"}


@pytest.mark.parametrize(
    ("changes", "family"),
    [
        ({}, "dropout"),
        ({"loss": {"periods": 2}}, "multirate"),
        ({"mode": [{}, {}]}, "switched-uio"),
        ({"mode": [{}, {}], "bounds": {"state": 1}}, "interval"),
        ({"mode": [{"E": [[1]]}]}, "descriptor"),
    ],
)
def test_auto_takes_the_family_that_the_keys_call_for(changes, family):
    assert family_of(spec_of("dense", observer=AUTO, **changes)) == family


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"loss": {"periods": 2}}, r'loss\.periods means nothing to the method "do".*"multirate"'),
        ({"mode": [{}]}, r"\[\[mode\]\] means nothing"),
        ({"bounds": {}}, r"\[bounds\] means nothing"),
        ({"observer": {"bank": "local"}}, r'observer\.bank .* It is for "interval"'),
        ({"plant": {"Dd": [[0]] * 3}}, r"plant\.Dd means nothing"),
        ({"observer": {"method": "multirate"}}, r'means nothing to the method "multirate"'),
    ],
)
def test_a_key_that_the_method_would_ignore_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        design_observer(spec_of("dense", **changes))
