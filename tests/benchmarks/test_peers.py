from dataclasses import replace

import pytest

from benchmarks.step_cost.goals import goals
from benchmarks.step_cost.meter import Cost
from benchmarks.step_cost.oracles import kalman_estimates
from benchmarks.step_cost.peers import KALMAN, LOOPS, peer_costs
from benchmarks.step_cost.survey import SWOBS, Survey
from benchmarks.step_cost.targets import M0, M4F, UNO
from support.designs import design_of
from support.tools import require
from swobs.designer.errors import CheckError


@pytest.mark.parametrize("peer", [LOOPS, KALMAN], ids=lambda peer: peer.name)
def test_a_peer_agrees_with_its_oracle_when_d_and_offsets_matter(peer):
    require(M4F.compiler)
    plant = {"D": [[0.5], [0.0], [-2.0]], "u_offset": [0.3], "y_offset": [1.0, -2.0, 0.5]}
    design = design_of("dense", plant=plant, loss={"groups": [["y1", "y3"]]})
    assert list(peer_costs(peer, design, M4F, ["-O2"])) == ["-O2"]


def test_a_peer_that_computes_something_else_is_not_measured():
    require(M4F.compiler)
    with pytest.raises(CheckError, match="is off by"):
        peer_costs(replace(LOOPS, oracle=kalman_estimates), design_of("dense"), M4F, ["-O2"])


@pytest.mark.parametrize(
    ("ours", "verdicts"),
    [
        (199, ("met", "met", "met")),
        (200, ("met", "met", "missed on 1 of 1")),
        (215, ("met", "met", "missed on 1 of 1")),
        (216, ("missed on 1 of 1", "met", "missed on 1 of 1")),
        (230, ("missed on 1 of 1",) * 3),
    ],
)
def test_a_verdict_turns_at_its_limit(ours, verdicts):
    def cost(worst):
        return Cost(worst, worst, flash=0, tables=0, ram=0, stack=0, listing="")

    costs = {(target, SWOBS): {"-O2": cost(ours)} for target in (M4F, M0, UNO)}
    costs[M4F, LOOPS.name] = {"-O2": cost(700), "-O3": cost(230), "-O3 fast-math": cost(200)}
    found = {goal.text: goal.row([Survey("dense", 5, 153, costs)])[-1] for goal in goals()}
    assert verdicts == (
        found["dense: at most 215 model cycles"],
        found["Cortex-M4F: under 1 times the best peer without fast-math"],
        found["Cortex-M4F: under 1 times the best peer with fast-math"],
    )
    assert found["aircraft: at most 240 model cycles"] == "not measured"
