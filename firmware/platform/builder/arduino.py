"""Build the Arduino AVR core that the system has installed. platformio.ini says where."""

from pathlib import Path

from SCons.Script import DefaultEnvironment

env = DefaultEnvironment()
board = env.BoardConfig()
root = Path(env.GetProjectOption("custom_arduino_core"))
core = root / "cores" / "arduino"

env.Append(
    CPPDEFINES=[
        ("F_CPU", board.get("build.f_cpu")),
        ("ARDUINO", 10807),
        "ARDUINO_ARCH_AVR",
        ("DECIMAL_DIG", "__DECIMAL_DIG__"),  # Debian's core needs it
    ],
    CPPPATH=[str(core), str(root / "variants" / board.get("build.variant"))],
    CFLAGS=["-std=gnu11"],
    CXXFLAGS=["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"],
    # Roomy on purpose: PlatformIO checks the sizes after the link, and so can state them.
    LINKFLAGS=["-Wl,--defsym=__TEXT_REGION_LENGTH__=1M,--defsym=__DATA_REGION_LENGTH__=63K"],
)
# What start-up and `Serial` need. The rest would triple the time of a build.
used = ("main.cpp", "wiring.c", "hooks.c", "abi.cpp", "Print.cpp", "HardwareSerial*.cpp")
sources = [f"+<{name}>" for name in used]
env.Prepend(LIBS=[env.BuildLibrary("$BUILD_DIR/arduino", str(core), sources)])
