"""The C of a design that a release saved gives the same bits in every later release.

Beside each saved design in examples/ is what that release's C made of fixed inputs: plant data with
losses, then bursts, non-finite and huge values. Add to these files, and never change one. The
driver knows only the documented C API, so it stands for a user's firmware.
"""

import re
from pathlib import Path

import numpy as np
import pytest

import swobs
from support.c import run_main

SAVED = sorted(Path(__file__).parent.glob("examples/*.json"))
DRIVER = """
#include <stdio.h>
#include "{prefix}.h"

#define READ(value) (fread(&value, sizeof value, 1, stdin) == 1)
#define WRITE(value) fwrite(&value, sizeof value, 1, stdout)

int main(void)
{{
    {prefix}_t obs;
    {prefix}_status_t status;
    {declarations}
    if (!READ(x0)) return 1;
    {prefix}_init(&obs, x0);
    for (unsigned k = 0; {reads}; ++k) {{
        if (k % 5 == 4) {{
            status = {prefix}_correct(&obs, {arguments});
            status |= {prefix}_predict(&obs, {u});
        }} else {{
            status = {prefix}_step(&obs, {arguments});
        }}
        {writes}
        WRITE(status);
    }}
    return 0;
}}
"""


def run_c(source, recorded, *flags):
    """Return the output records of generated C for the recorded x0 and inputs."""
    x0, inputs, outputs = (recorded[name] for name in ("x0", "inputs", "outputs"))
    real = "float" if x0.dtype == np.float32 else "double"
    given = {name: inputs[name][0] for name in inputs.dtype.names}
    used = {name: value for name, value in given.items() if value.size}
    main = DRIVER.format(
        prefix=source.stem,
        declarations=" ".join(
            f"{real} {name}[{value.size}];" if value.ndim else f"uint32_t {name};"
            for name, value in ({"x0": x0} | used).items()
        ),
        reads=" && ".join(f"READ({name})" for name in used),
        arguments=", ".join(name if name in used else "NULL" for name in given),
        u="u" if "u" in used else "NULL",
        writes=" ".join(f"WRITE(obs.{name});" for name in outputs.dtype.names[:-1]),
    )
    stdin = x0.tobytes() + inputs.tobytes()
    printed = run_main(source.parent, main, source.name, *flags, given=stdin)
    return np.frombuffer(printed, outputs.dtype)


def bits(records):
    """Return the bytes of each output. Only the bits of a NaN are left to the processor."""
    return {
        name: np.where(np.isnan(values), np.nan, values).tobytes()
        for name in records.dtype.names
        for values in [records[name]]
    }


def macros(header):
    """Return the value of each size, index, bit and flag."""
    return dict(re.findall(r"^#define (\w+) (?:\(\(uint32_t\))?(\d+)", header, re.MULTILINE))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_the_c_of_a_saved_design_gives_the_saved_bits(path, tmp_path):
    source, header, *_ = swobs.generate_code(swobs.read_design(path), tmp_path).files
    recorded = np.load(path.with_suffix(".npz"))
    for shortcut in (0, 1):
        outputs = run_c(source, recorded, "-O1", f"-DSWOBS_SHORTCUT={shortcut}")
        assert bits(outputs) == bits(recorded["outputs"])
    assert macros(header.read_text()).items() >= dict(recorded["macros"].tolist()).items()


def test_every_example_of_the_release_has_a_saved_design():
    released = {path.stem for path in Path(__file__).parent.glob("specs/*.toml")}
    assert len(released) >= 18
    assert released <= {path.stem for path in SAVED}


def test_a_gain_that_is_off_by_its_last_bit_is_noticed(tmp_path):
    path = Path(__file__).parent / "examples" / "dense.json"
    design = swobs.read_design(path)
    source = swobs.generate_code(design, tmp_path).files[0]
    gain = np.float32(design.K[0, 0, 0, 0])
    source.write_text(source.read_text().replace(f"{gain!s}f", f"{np.nextafter(gain, 9)!s}f"))
    recorded = np.load(path.with_suffix(".npz"))
    assert bits(run_c(source, recorded)) != bits(recorded["outputs"])
