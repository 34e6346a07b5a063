import re
import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

import swobs
from support.designs import example_path


@pytest.mark.parametrize("name", swobs.list_examples())
def test_a_written_example_is_the_bundled_one_with_every_key_explained(name):
    swobs.write_example(name, "spec.toml")
    text, bundled = Path("spec.toml").read_text(), example_path(name).read_text()
    assert tomllib.loads(text) == tomllib.loads(bundled)
    assert text.startswith(bundled.splitlines()[0])
    without_modes = re.sub(r"# A mode: .*\n\[\[mode\]\].*\n(.+\n)*", "", text)
    for above, line in pairwise(without_modes.splitlines()):
        if line[:1].isalpha():
            assert above.startswith("# "), line
