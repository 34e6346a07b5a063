import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.c import STRICT, output_of, write_c
from support.programs import cart
from swobs.codegen.c.emit import emit
from swobs.codegen.c.names import Namespace, prefix_of, stems_of

HOSTILE = [
    ("*/ #error", "??/"),
    ("ends in \\", "two\nlines\r/* \u202e\x00"),
    ("{{7*7}}", "{% raw %}"),
    ("int", "B1"),
    ("F", "f"),
    ("Drehzahl ω", "Drehzahl Ω"),
    ("2nd", "t"),
    ("a-b", "a b"),
    ("", "转速"),
    ("init", "x" * 300),
]
NAMES = ["stdint", "math", "Float", "uint32", "size", "pid", "swobs_harness", "e", "x0", "prior"]


@pytest.mark.parametrize("name", ["aircraft", "Pump_2", "int", "B1", "e", "a__b_"])
def test_an_identifier_is_the_prefix_as_it_is(name):
    assert prefix_of(name) == name


@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("Drehzahl ω", "drehzahl_omega"),
        ("Größe", "grosse"),
        ("3-tank rig", "observer_3_tank_rig"),
        ("../../up", "up"),
        ("*/", "observer"),
        ("__int128", "int128_observer"),
        ("Math", "Math_observer"),
        ("pid", "pid_observer"),
    ],
)
def test_other_names_are_respelled(name, prefix):
    assert prefix_of(name) == prefix


@settings(derandomize=True, max_examples=100, database=None)
@given(st.lists(st.text() | st.text("aA_2 ", max_size=4), max_size=6))
def test_stems_are_valid_and_distinct(labels):
    stems = stems_of(labels)
    assert len(set(stems)) == len(labels)
    assert all(re.fullmatch("[a-z0-9]+(_[a-z0-9]+)*", stem) for stem in stems)


def test_a_label_that_is_a_stem_keeps_it():
    assert stems_of(["A", "a", "a_2"]) == ["a_3", "a", "a_2"]


def test_nested_namespaces_hide_nothing_from_each_other():
    outer = Namespace(["first"])
    inner = Namespace(outer=outer)
    assert [inner.claim("first"), inner.claim("second")] == ["first_2", "second"]
    assert outer.claim("second") == "second_2"
    assert Namespace(outer=outer).claim("second") == "second"


def test_a_variable_is_never_a_keyword_or_a_macro():
    assert [Namespace().variable(text) for text in ("int", "B1", "2")] == ["v_int", "b1", "v_2"]


def test_a_channel_has_the_same_name_in_its_index_and_its_bit():
    header = emit(cart(outputs=("A", "a"))).header
    assert "CART_Y_A 1\n" in header
    assert "CART_LOST_A ((uint32_t)2u)" in header


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_hostile_text_compiles_beside_the_standard_headers(compiler, tmp_path):
    programs = [
        cart(name, states=pair, inputs=pair[:1], outputs=pair, remark="\n".join(pair))
        for name, pair in [*zip(NAMES, HOSTILE, strict=True), *((p[0], p) for p in HOSTILE[:7])]
    ]
    sources = [write_c(program, tmp_path) for program in programs]
    headers = ["math.h", "stdlib.h", "stdint.h", "sys/types.h", *(s[:-1] + "h" for s in sources)]
    (tmp_path / "all.c").write_text("".join(f"#include <{header}>\n" for header in headers))
    flags = ["-std=c99", *STRICT, "-D_GNU_SOURCE", "-I.", "-fsyntax-only"]
    output_of(tmp_path, compiler, *flags, "all.c", *sources)


def test_text_stays_text():
    header = emit(cart(states=("{{7*7}}", "Drehzahl ω"))).header
    assert "#define CART_X_7_7 0 /* {{7*7}} */" in header
    assert "#define CART_X_DREHZAHL_OMEGA 1 /* Drehzahl ω */" in header
