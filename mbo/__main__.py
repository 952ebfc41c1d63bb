import sys

from mbo.cli import main

sys.exit(main())
