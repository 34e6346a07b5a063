from SCons.Script import DefaultEnvironment

env = DefaultEnvironment()
core = f"{env.PioPlatform().get_dir()}/arduino"
env.Append(CPPPATH=[core])
env.BuildSources("$BUILD_DIR/arduino", core)
