"""Skip a test whose tool is missing, except in CI, where that is a failure."""

import os
import shutil

import pytest


def require(*tools):
    missing = ", ".join(tool for tool in tools if not shutil.which(tool))
    if missing and os.environ.get("CI"):
        pytest.fail(f"CI needs {missing}")
    if missing:
        pytest.skip(f"needs {missing}: install the Debian packages in apt-packages.txt")
