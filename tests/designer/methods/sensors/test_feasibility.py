"""Specs that are refused: each with its cause, and a way out that works."""

import pytest

import swobs
from support.designs import design_for
from support.sensors import spec_named
from swobs.designer.errors import DesignError, InputError

INF = float("inf")


@pytest.mark.parametrize(
    ("name", "changes", "error", "complaint", "mended"),
    [
        (
            "unstable",
            {"observer": {"method": "do"}},
            InputError,
            r'needs plant\.Bd.*observer\.method = "luenberger"',
            {"observer": {"method": "luenberger"}},
        ),
        (
            "overtaking",
            {"observer": {"method": "uio"}},
            DesignError,
            r'no delay and a sample at every step.*observer\.method = "do"',
            {"observer": {"method": "do"}},
        ),
        (
            "unstable",
            {"s1": {"outage": INF}},
            DesignError,
            r'without "s1", whose outage is inf.*reaches no sensor\. Give an outage in seconds',
            {},
        ),
        (
            "unstable",
            {"s1": {"outage": 60}},
            DesignError,
            r'only "s1" sees it: its error doubles every 0\.231 s.*stay below 5\.55 s',  # ln 2 / 3
            {"s1": {"outage": 5.2}},
        ),
        (
            "overtaking",
            {"plant": {"C": [[0, 1]]}, "observer": {"method": "luenberger"}},
            DesignError,
            r'z = 1 .*"x1".* reaches no sensor\. Add a sensor',
            {},
        ),
        (
            "unstable",
            {"observer": {"table_bytes": 50}},
            DesignError,
            r"coarsest tables take [\d,]+ bytes.*Raise it",
            {"observer": {"table_bytes": 5000}},
        ),
        (
            "wrapping",
            {"plant": {"wrap": {"x2": 6.0}}},
            InputError,
            r'"x2"',
            {},
        ),
    ],
)
def test_a_refusal_names_its_cause_and_a_way_out(name, changes, error, complaint, mended):
    with pytest.raises(error, match=complaint):
        swobs.design_observer(spec_named(name, **changes))
    assert design_for(spec_named(name, **mended)).claims.decay < 1


def test_an_oscillation_that_the_samples_cannot_see_is_refused():
    plant = {"A": [[0, 1], [-((3.141592653589793 / 0.05) ** 2), 0]]}
    sensor = {"period": 0.05, "delay": 0, "loss": 0}
    with pytest.raises(DesignError, match="shorten the periods"):
        swobs.design_observer(spec_named("oscillating", plant=plant, s1=sensor))


def test_too_many_long_outages_are_refused():
    plant = {"time": "discrete", "dt": 1, "A": [[1]], "C": [[1]] * 7}
    sensors = [{"name": f"s{i}", "outputs": [f"y{i}"], "outage": 1000} for i in range(1, 8)]
    with pytest.raises(InputError, match=r"More than 6 sensors .* Leave out outage"):
        swobs.design_observer(swobs.make_spec("many", plant=plant, sensor=sensors))
