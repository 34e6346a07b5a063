"""Where the peers' libraries come from. Neither is part of this repository."""

import hashlib
import os
import sys
import tarfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.step_cost.image import run_tool
from benchmarks.step_cost.plants import BUILD
from benchmarks.step_cost.targets import Target
from swobs.designer.errors import ToolError

EIGEN = Path("/usr/include/eigen3")

_CMSIS_VERSION = "1.10.3"
_CMSIS_SHA256 = "307d32298faa7c58db912851027fce35f886fec7eb1a27c4b309ce1a97f47519"
CMSIS = BUILD / f"cmsisdsp-{_CMSIS_VERSION}"


def fetch_libraries() -> None:
    """Unpack CMSIS-DSP from its source distribution on PyPI, once, and look for Eigen."""
    if not EIGEN.is_dir():
        raise ToolError("Eigen is missing: apt install libeigen3-dev libstdc++-arm-none-eabi-dev")
    if CMSIS.is_dir():
        return
    BUILD.mkdir(parents=True, exist_ok=True)
    download = [sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", "cmsisdsp"]
    run_tool([*download, f"cmsisdsp=={_CMSIS_VERSION}"], BUILD)
    archive = BUILD / f"{CMSIS.name}.tar.gz"
    if hashlib.sha256(archive.read_bytes()).hexdigest() != _CMSIS_SHA256:
        raise ToolError(f"{archive} is not the published file. Delete it, and try again.")
    with tarfile.open(archive) as sources:
        sources.extractall(BUILD)


def precompiled_eigen(target: Target, flags: Sequence[str]) -> Path:
    """Return a folder to search first, with Eigen/Core parsed once for these flags."""
    command = [target.compiler, *target.flags, *flags, "-x", "c++-header", f"{EIGEN}/Eigen/Core"]
    folder = BUILD / "eigen" / hashlib.sha256(repr(command).encode()).hexdigest()[:16]
    header = folder / "Eigen" / "Core.gch"
    if not header.exists():
        header.parent.mkdir(parents=True, exist_ok=True)
        unfinished = folder / f"{os.getpid()}.gch"
        run_tool([*command, "-o", str(unfinished)], folder)
        unfinished.replace(header)
    return folder
