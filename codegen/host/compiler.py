"""Find the host's C compiler, and build shared libraries with it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from swobs.designer.errors import InputError, ToolError

_USUAL = ("cc", "gcc", "clang")
_INSTALL = (
    "Install one (Debian and Ubuntu: apt install build-essential; macOS: xcode-select --install)"
)
_SECONDS = 600
_SHOWN_LINES = 15

# Nothing here forbids fused multiply-adds: the source has to, as it must in its user's build.
_FLAGS = ["-O2", "-shared", "-fPIC", "-fvisibility=default"]
_NATIVE = ["-march=native"]  # offers the compiler this processor's fused instructions
# The library must call its own functions, even where the C library has one of the same name.
_LINKING = ["-Wl,-Bsymbolic", "-Wl,--no-undefined"] if sys.platform == "linux" else []
EXACT = ["-fno-fast-math", "-ffp-contract=off"]
"""These forbid the compiler any liberty with floating point."""
_WRITABLE_SYMBOL = re.compile(
    r"^([A-Za-z]\w*|_[a-z]\w*)\S*\s*\|.*\|\s*\.t?(?:bss|data)$", re.MULTILINE
)


def host_compiler() -> list[str]:
    """Return the command that compiles C for this machine: CC if it is set, else a usual one."""
    given = os.environ.get("CC", "")
    try:
        command = shlex.split(given)
    except ValueError as error:
        raise ToolError(f"Cannot read CC={given}: {error}. Correct it, or unset it.") from None
    if command and not shutil.which(command[0]):
        raise ToolError(
            f'CC names the C compiler "{command[0]}", which was not found. {_INSTALL}, or unset CC.'
        )
    if command:
        return command
    for name in _USUAL:
        if shutil.which(name):
            return [name]
    raise ToolError(
        f"No C compiler was found (tried {', '.join(_USUAL)}). {_INSTALL}, or set CC to yours."
    )


def library_command(scratch: Path) -> list[str]:
    """Return the compiler with its flags for a shared library, after a trial in `scratch`."""
    trial = scratch / "trial.c"
    trial.write_text("#include <stdint.h>\nuint32_t trial(void) { return 0; }\n")
    plain = [*host_compiler(), *_FLAGS, *_LINKING]
    for command in (plain + _NATIVE, plain):
        complaint = _compile([*command, str(trial), "-o", str(trial.with_suffix(".so"))])
        if complaint is None:
            return command
    raise ToolError(
        f"{shlex.join(plain)} cannot build a shared library:\n{complaint}\n"
        f"swobs needs a working GCC or Clang for this machine. {_INSTALL}, or set CC to it."
    )


def strict_command() -> list[str]:
    """Return the compiler with flags that forbid it any liberty, for a build that is no test."""
    return [*host_compiler(), *_FLAGS, *_LINKING, *EXACT]


def build_library(command: Sequence[str], sources: Sequence[Path], library: Path) -> None:
    """Compile the sources, which may include each other's headers, or raise InputError."""
    paths = [source.absolute() for source in sources]
    includes = [word for path in paths for word in ("-iquote", str(path.parent))]
    complaint = _compile([*command, *includes, *map(str, paths), "-o", str(library)])
    if complaint is not None:
        raise InputError(
            f"{sources[0]} does not compile with {shlex.join(command)}:\n{complaint}\n"
            "Correct the C or the flags in CC, or generate the C again from this design."
        )


def macros_of(command: Sequence[str], source: Path) -> dict[str, str]:
    """Return the text of each macro that is defined at the end of a source file."""
    listing = [*command, "-w", "-E", "-dM", str(source.absolute())]
    done = _run(listing)
    if done.returncode:
        raise ToolError(f"{shlex.join(listing)} failed. Set CC to GCC or Clang.")
    return definitions_in(done.stdout)


def writable_variables(library: Path) -> Counter[str]:
    """Count by name a library's variables of static storage. None are found without ELF and nm."""
    if not shutil.which("nm"):
        return Counter()
    return Counter(_WRITABLE_SYMBOL.findall(_run(["nm", "--format=sysv", str(library)]).stdout))


def definitions_in(text: str) -> dict[str, str]:
    """Return what each `#define` line gives its macro, with no spaces and no comment."""
    lines = re.findall(r"^#define (\w+)(.*?)(?:/\*.*)?$", text, re.MULTILINE)
    return {name: "".join(value.split()) for name, value in lines}


def _compile(command: Sequence[str]) -> str | None:
    """Return the start of the compiler's complaint, or None if it succeeded."""
    done = _run(command)
    if done.returncode == 0:
        return None
    return "\n".join(done.stderr.splitlines()[:_SHOWN_LINES]) or f"exit status {done.returncode}"


def _run(command: Sequence[str]) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_SECONDS,
        )
    except OSError as error:
        raise ToolError(f"Cannot run {command[0]}: {error.strerror}. Set CC to another.") from None
    except subprocess.TimeoutExpired:
        raise ToolError(f"{command[0]} did not end in {_SECONDS} s. Set CC to another.") from None
