"""Short and seeded by default. `make fuzz` sets FUZZ, which multiplies the examples."""

import os

from hypothesis import settings


def fuzzing(examples):
    if times := int(os.environ.get("FUZZ", 0)):
        return settings(max_examples=examples * times, derandomize=False, print_blob=True)
    return settings(max_examples=examples)
