import sys

from npa.cli.main import entry

sys.exit(entry())
