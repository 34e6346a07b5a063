import pytest

from support.designs import design_of, spec_of
from swobs.designer.comparison import choice
from swobs.designer.comparison.choice import Candidates, choose_method, minimax_choice
from swobs.designer.comparison.scores import RmsErrors
from swobs.designer.errors import DesignError, InputError
from swobs.designer.methods.task import with_changes
from swobs.designer.progress import silent
from swobs.designer.registry import design_observer
from swobs.designer.spec.schema import Spec

AUTO = {"method": "auto"}


def small(A, C, Bd=None, **tables):
    plant = {"time": "discrete", "dt": 1.0, "A": A, "C": C, "Bd": Bd}
    return Spec.model_validate({"name": "small", "plant": plant, **tables})


@pytest.mark.parametrize(
    ("step", "walk", "method"),
    [(0.6, 1.1, "hybrid"), (0.9, 1.1, "do"), (0.1, 1.2, "do"), (1, 1, "do"), (0, 1, "hybrid")],
)
def test_decoupling_must_gain_more_than_it_loses_and_suit_the_specs_own_noise(step, walk, method):
    def scores(*errors):
        return {name: RmsErrors(e, None, None) for name, e in zip("ab", errors, strict=True)}

    assert (
        minimax_choice(("do", "hybrid"), {"do": scores(1, 1), "hybrid": scores(step, walk)})[0]
        == method
    )


def test_it_decouples_where_that_is_cheap_and_gives_its_figures():
    design = design_of("aircraft", observer=AUTO)
    assert design.method == "hybrid"
    assert "stepwise 0." in design.notes[0]
    assert "random walk 1." in design.notes[0]


@pytest.fixture
def designed(monkeypatch):
    designed, original = [], choice.design_dropout

    def recorded(spec, method, progress):
        designed.append(method)
        return original(spec, method, progress)

    monkeypatch.setattr(choice, "design_dropout", recorded)
    return designed


def test_decoupling_that_amplifies_noise_is_neither_chosen_nor_designed(designed):
    design = design_observer(spec_of("cart_pendulum", observer=AUTO))
    assert designed == [design.method] == ["do"]
    assert "loses more than" in design.notes[0]
    assert "in a quick trial, with uncertified gains" in design.notes[0]


def test_a_hybrid_that_would_repeat_do_is_not_designed(designed):
    design = design_observer(small([[0.9, 0.1], [0, 0.9]], [[1, 0]], [[0], [1]]))  # C Bd = 0
    assert designed == ["do"]
    assert "No loss set can be decoupled" in design.notes[0]


def test_a_disturbance_model_is_kept_and_judged_on_its_own_disturbance():
    spec = small([[0.5]], [[1]], [[1]], observer={"disturbance_model": "ramp"})
    design = design_observer(spec)
    assert (design.method, len(design.Az)) == ("do", 3)
    assert "modelled" in design.notes[0]
    assert "stepwise" not in design.notes[0]
    assert design.model_dump_json() == design_observer(spec).model_dump_json()


def test_a_disturbance_that_cannot_be_tracked_is_taken_as_noise_and_the_note_says_so():
    design = design_observer(small([[0.5, 0], [0, 0.5]], [[1, 0]], [[0], [1]]))
    assert design.method == "luenberger"
    assert 'does not estimate d, as "do" was refused. No observer' in design.notes[0]


def test_the_longest_burst_comes_before_accuracy():
    design = design_of("aircraft")
    shorter = design.model_copy(update={"spec": with_changes(design.spec, loss={"max_burst": 2})})
    designs = Candidates(
        {"do": design_of("aircraft", observer={"method": "do"}), "hybrid": shorter}
    )
    assert choose_method(spec_of("aircraft"), designs, silent).design.method == "do"


def test_with_no_method_it_names_the_fault_that_stops_them_all():
    with pytest.raises(DesignError, match=r"No observer exists.*z = 1\.1"):
        design_observer(small([[1.1, 0], [0, 0.5]], [[0, 1]], [[1], [0]]))


def test_bad_input_stays_bad_input():
    with pytest.raises(InputError, match=r"noise\.sensor has 2 entries"):
        design_observer(small([[0.5]], [[1]], [[1]], noise={"sensor": [1, 2]}))
