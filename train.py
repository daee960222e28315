"""`python train.py ...` is `npa train ...`."""

import sys

from npa.cli.main import entry

if __name__ == "__main__":
    sys.exit(entry(["train"]))
