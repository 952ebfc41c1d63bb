"""Runs the command line, as `python -m mbo`."""

import sys

from mbo.cli import main

sys.exit(main())
