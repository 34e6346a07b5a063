"""Build with the compiler that the board's manifest names, or else with the host's."""

import os
import shlex

from SCons.Script import Default, DefaultEnvironment

env = DefaultEnvironment()
board = env.BoardConfig() if "BOARD" in env else {}
compiler = shlex.split(board.get("build.compiler", os.environ.get("CC") or "cc"))
machine = board.get("build.machine_flags", [])

env.Replace(
    CC=shlex.join(compiler).replace("$", "$$"),  # quoted for the shell, then for SCons
    PROGNAME="firmware",
    PROGSUFFIX=".elf",
)
# No -std: the observer has to be exact in the compiler's default mode, as in users' own builds.
env.Append(CCFLAGS=[*machine, "-O2", "-g", "-Wall", "-Wextra"], LINKFLAGS=machine)

if script := board.get("build.ldscript", ""):
    memory = {
        "flash_start": board.get("build.flash_start"),
        "flash_bytes": board.get("upload.maximum_size"),
        "ram_start": board.get("build.ram_start"),
        "ram_bytes": board.get("upload.maximum_ram_size"),
    }
    env.Append(LINKFLAGS=[f"-Wl,--defsym={name}={value}" for name, value in memory.items()])
    env.Append(LINKFLAGS=["-nostartfiles", f"-Wl,-T,src/ports/{script}"])

Default(env.BuildProgram())
