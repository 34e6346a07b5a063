"""Build with the tools that the board's manifest names, or else with the host's compiler."""

import os
import shlex

from SCons.Script import Default, DefaultEnvironment

env = DefaultEnvironment()
board = env.BoardConfig() if "BOARD" in env else {}
machine = board.get("build.machine_flags", [])

env.Replace(PROGNAME="firmware", PROGSUFFIX=".elf")
# No -std: the observer has to be exact in the compiler's default mode, as in users' own builds.
level = "-Os" if env.get("PIOFRAMEWORK") else "-O2"  # Arduino builds for size
env.Append(CCFLAGS=[*machine, level, "-g", "-Wall", "-Wextra"], LINKFLAGS=machine)

if prefix := board.get("build.tool_prefix", ""):
    tools = {"CC": "gcc", "CXX": "g++", "AR": "ar", "RANLIB": "ranlib", "SIZETOOL": "size"}
    env.Replace(LINK="$CC", **{name: prefix + tool for name, tool in tools.items()})
    env.Append(
        CCFLAGS=["-ffunction-sections", "-fdata-sections"],
        LINKFLAGS=["-Wl,--gc-sections"],
        LIBS=["gcc"],
    )
else:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    env.Replace(CC=shlex.join(compiler).replace("$", "$$"))  # for the shell, then for SCons

if script := board.get("build.ldscript", ""):
    memory = {
        "flash_start": board.get("build.flash_start"),
        "ram_start": board.get("build.ram_start"),
        "ram_bytes": board.get("upload.maximum_ram_size"),
    }
    env.Append(LINKFLAGS=[f"-Wl,--defsym={name}={value}" for name, value in memory.items()])
    env.Append(LINKFLAGS=["-nostartfiles", f"-Wl,-T,src/ports/{script}"])

Default(env.BuildProgram(), "checkprogsize")
