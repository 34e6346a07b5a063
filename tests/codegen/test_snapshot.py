"""restart, save and restore, in Python and in the C."""

import copy
import pickle
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.c import M4F, output_of, run_main, write_c
from support.delay_line import delay_line
from support.made_up import made_up_design
from support.programs import cart
from swobs.codegen.host.process import running_each_way
from swobs.codegen.interpreter import Reference
from swobs.codegen.lowering import lower
from swobs.codegen.records import input_dtype
from swobs.codegen.verification.snapshots import compare_snapshots
from swobs.codegen.verification.twins import Twins

SAVED = Path(__file__).parents[1] / "compatibility" / "examples"


def saved_design(name):
    return swobs.read_design(SAVED / f"{name}.json")


def resealed(contents):
    return contents + struct.pack("<I", zlib.crc32(contents))


def stepped(observer, seed, steps=20):
    random = np.random.default_rng(seed)
    for _ in range(steps):
        observer.step(random.normal(size=2), random.normal(size=4), int(random.integers(16)))
    return observer.x.tobytes() + observer.d.tobytes()


def test_the_c_writes_the_documented_bytes(tmp_path):
    main = """
    #include <stdio.h>
    #include "cart.h"
    int main(void)
    {
        cart_t observer = {{1.5f, -2.0f}, 0.25f, 8.0f, 0x01020304u};
        uint8_t bytes[CART_SAVED_BYTES];
        cart_save(&observer, bytes);
        return fwrite(bytes, sizeof bytes, 1, stdout) != 1;
    }
    """
    source = write_c(replace(cart(), fingerprint="0123456789abcdef"), tmp_path)
    saved = run_main(tmp_path, main, source, "-fsanitize=address,undefined")
    head = struct.pack("<Q", 0x0123456789ABCDEF) + saved[8:12]
    assert saved == resealed(head + struct.pack("<4fI", 1.5, -2, 0.25, 8, 0x01020304))


@pytest.mark.parametrize("shape", [(5, 200, "float32"), (300, 70_000, "float64")])
def test_the_c_saves_and_restores_rings_as_the_reference_does(shape):
    program = delay_line(*shape)
    data = np.ones(10, input_dtype(program))
    with running_each_way(program, None) as builds:
        twins = Twins(Reference(program), builds.hosts)
        compare_snapshots(twins, program, data, seed=0)
    assert twins.first == [None]


@pytest.mark.parametrize("way", ["restore", "deepcopy", "pickle"])
def test_a_copy_goes_on_as_the_original_does_and_apart_from_it(way):
    design = saved_design("aircraft")
    original = swobs.Observer(design)
    stepped(original, 0)
    if way == "restore":
        twin = swobs.Observer(design)
        twin.restore(bytearray(original.save()))
    else:
        twin = (
            copy.deepcopy(original) if way == "deepcopy" else pickle.loads(pickle.dumps(original))
        )
    assert stepped(twin, 1) == stepped(original, 1) != stepped(swobs.Observer(design), 1)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: good[:-1], "needs the 65 bytes"),
        (lambda good: b"", "got 0"),
        (lambda good: good.hex(), "not str"),
        (lambda good: good[:20] + bytes([good[20] ^ 1]) + good[21:], "damaged"),
        (lambda good: resealed(good[:-5] + b"\4"), "'burst' is above 3"),
        (lambda good: resealed(good[:8] + bytes(4) + good[12:-4]), "another version"),
        (lambda good: swobs.Observer(saved_design("aircraft_uio")).save(), "saved by the design"),
    ],
)
def test_bad_bytes_are_refused_with_their_cause_and_change_nothing(spoil, cause):
    observer = swobs.Observer(saved_design("aircraft"))
    stepped(observer, 0)
    good = observer.save()
    with pytest.raises(swobs.InputError, match=cause):
        observer.restore(spoil(good))
    assert observer.save() == good


@pytest.mark.parametrize("name", ["aircraft", "aircraft_renewal"])
def test_after_a_restart_at_the_truth_the_estimates_stay_on_it(name):
    design = saved_design(name)
    plant, x, d = design.plant, np.array([0.1, -0.2, 0.05, 0.02]), np.array([0.3])
    observer = swobs.Observer(design)
    stepped(observer, 0)
    # The renewal law adds Bd d to x0 at its first sample.
    observer.restart(x - (plant.Bd @ d) * (name == "aircraft_renewal"), d)
    for _ in range(5):
        observer.step(np.zeros(2), plant.C @ x)
        assert np.hstack([observer.x, observer.d]) == pytest.approx([*x, *d], abs=1e-4)
        x = plant.A @ x + plant.Bd @ d


def test_a_restart_with_no_d0_is_init():
    first, second = (swobs.Observer(saved_design("aircraft"), x0=[1, 2, 3, 4]) for _ in range(2))
    stepped(second, 0)
    second.restart([1, 2, 3, 4])
    assert first.save() == second.save()


def test_d0_is_refused_where_no_disturbance_is_estimated():
    with pytest.raises(swobs.InputError, match="takes no d0"):
        swobs.Observer(made_up_design(method="luenberger")).restart(d0=[1])


@pytest.mark.parametrize(
    ("old", "new", "signal"),
    [
        ("= d0_d1;\n}", "= 0.0f;\n}", "saved prediction"),
        ("0xEDB88320u", "0xEDB88321u", "saved bytes"),
        ("1u, 1u, 2u}", "1u, 1u, 3u}", "the status of restore"),
        ("(made_up_get(&bytes[at], 4u) == made_up_crc(bytes, at))", "1", "the status of restore"),
        ("(made_up_get(&bytes[4], 4u) ==", "(1 ||", "the status of restore"),
        ("at = 12u;\n    for (size_t m = 0u; valid &&", "at = 12u;\n for (size_t m = 0u;", "saved"),
        ("== 1u) ? b", "== 0u) ? b", "saved"),
    ],
)
def test_verify_catches_an_edit_of_these_functions(old, new, signal, tmp_path, monkeypatch):
    monkeypatch.setattr("swobs.codegen.verification.long_runs._HOLDS", ())
    design = made_up_design(states=1, outputs=1, max_burst=2)
    source = tmp_path / write_c(lower(design), tmp_path)
    assert source.read_text().count(old) == 1
    source.write_text(source.read_text().replace(old, new))
    result = swobs.verify_code(design, code=tmp_path, steps=20)
    assert result.first_mismatch.signal.startswith(signal)


def test_the_linker_drops_what_is_not_called(tmp_path):
    source = write_c(cart(), tmp_path)
    flags = "-O2", "-ffunction-sections", "-fdata-sections", "-nostdlib", "-Wl,--gc-sections"
    output_of(tmp_path, *M4F, *flags, "-Wl,-e,cart_step", source, "-o", "linked")
    symbols = output_of(tmp_path, "arm-none-eabi-nm", "linked").decode()
    assert "cart_gain" in symbols
    assert not any(name in symbols for name in ("members", "crc", "save", "restore"))
