from SCons.Script import AlwaysBuild, Default, DefaultEnvironment

env = DefaultEnvironment()
env.Replace(CC="cc", CXX="g++", PROGNAME="firmware", PROGSUFFIX=".elf")
env.Append(CCFLAGS=["-Wall", "-Wextra", "-Werror"])
elf = env.BuildProgram()
# As in the official platforms, the port's name goes through a shell.
upload = [
    'cp $SOURCE "$PROJECT_CORE_DIR/flashed"',
    'echo "$UPLOAD_PORT" > "$PROJECT_CORE_DIR/port"',
]
AlwaysBuild(env.Alias("upload", elf, upload))
Default(elf)
