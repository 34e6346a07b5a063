from pathlib import Path

import numpy as np
import pytest

import swobs
from support.designs import design_of


def write_log(sign=1, rows=600):
    design = design_of("aircraft")
    run, plant = swobs.simulate_plant(design, steps=rows), design.plant
    run.y[:, 1] *= sign
    titles = ",".join(plant.inputs + plant.outputs)
    np.savetxt("log.csv", np.hstack([run.u, run.y]), delimiter=",", header=titles, comments="")
    return plant.outputs


def test_run_gives_and_plots_the_misfit_of_each_output(cli, saved):
    outputs = write_log(rows=2000)
    result = cli("run", saved, "--data", "log.csv", "-o", "out.csv", "--plot", "p.svg", "--json")
    assert result.json["misfit"] == pytest.approx(dict.fromkeys(outputs, 1), abs=0.1)
    assert result.json["notes"] == []
    assert Path("p.svg").read_text().count(">autocorrelation<") == len(outputs)


def test_a_simulation_has_no_misfit(cli, saved):
    assert cli("run", saved, "--steps", 50, "-o", "out.csv", "--json").json["misfit"] == {}


def test_run_and_report_warn_of_a_reversed_sensor(cli, saved):
    name = write_log(sign=-1)[1]
    run = cli("run", saved, "--data", "log.csv", "-o", "out.csv")
    assert run.status == 0
    assert f'Warning: The sensor "{name}" looks reversed' in run.out
    report = cli("report", saved, "--data", "log.csv", "--no-compare", "-o", "r.html", "--json")
    assert report.json["misfit"][name] > 3
    top, _, rest = Path("r.html").read_text().partition("<main>")
    assert "looks reversed" in top
    assert f"{name}: innovation, misfit" in rest


@pytest.mark.parametrize("value", ["1e30", "1e38", "1e300"])
def test_a_wild_value_breaks_neither_the_misfit_nor_its_plot(cli, saved, value):
    write_log(rows=100)
    lines = Path("log.csv").read_text().splitlines()
    lines[50] = f"{lines[50].rpartition(',')[0]},{value}"
    Path("log.csv").write_text("\n".join(lines))
    result = cli("run", saved, "--data", "log.csv", "-o", "out.csv", "--plot", "p.svg", "--json")
    is_set_aside = result.json["not_finite"] == 1 and value == "1e300"
    assert (max(result.json["misfit"].values()) < 1.5) == is_set_aside
