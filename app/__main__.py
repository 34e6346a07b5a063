"""`python -m swobs`, for where the `swobs` script is not on PATH."""

import sys

from swobs._cli import main

sys.exit(main())
