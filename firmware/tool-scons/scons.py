"""Stand in for PlatformIO's download of SCons, with the SCons that is installed beside it."""

import SCons.Script

SCons.Script.main()
