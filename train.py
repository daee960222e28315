"""`python train.py ...` is `npa train ...`."""

import sys

from npa.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
