import pytest

from swobs.designer.errors import InputError
from swobs.hil.boards import BOARDS, board_named
from swobs.hil.platforms import Platform


@pytest.fixture(autouse=True)
def core(tmp_path, monkeypatch):
    monkeypatch.setenv("PLATFORMIO_CORE_DIR", str(tmp_path))
    monkeypatch.delenv("PLATFORMIO_PLATFORMS_DIR", raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("typo", "meant"),
    [
        ("NetduinoPlus", "netduinoplus2"),
        ("UNO", "uno"),
        ("micro-bit", "microbit"),
        ("esp32dve", "esp32dev"),
        ("nucleo_f446", "nucleo_f446re"),
        ("teensy4.1", "teensy41"),
    ],
)
def test_typo_gets_a_suggestion_and_the_ways_out(typo, meant):
    with pytest.raises(InputError, match=f'Did you mean "{meant}".*platform first') as raised:
        board_named(typo)
    assert all(board.name in str(raised.value) for board in BOARDS)


@pytest.mark.parametrize("name", ["nucleo_f411re", "nucleo_l432kc", "genericSTM32F103C8"])
def test_stm32_part_number_is_no_typo(name):
    assert board_named(name).platform == Platform("ststm32", name)


def test_board_of_an_installed_platform_needs_only_its_id(core):
    (core / "platforms/rare@2.0.0/boards").mkdir(parents=True)
    (core / "platforms/rare@2.0.0/boards/oddity.json").touch()
    assert board_named("oddity").platform == Platform("rare", "oddity")


@pytest.mark.parametrize(
    "text",
    ["", "a b", "a\n", "a\nextra_scripts = b", "${sysenv.HOME}", "a;b", "../a", "-a", "a]", "é"],
)
def test_text_that_would_not_stay_text_is_refused(text):
    for name in (text, f"teensy:{text}", f"{text}:teensy41"):
        with pytest.raises(InputError):
            board_named(name)
