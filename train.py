"""`python train.py ...` is `npa train ...`.

Hydra composes the config from configs/, and `npa.study.run.run_study` goes through the folds. For each network,
`npa.decoding.trainer.fit_network` makes the DataModule, the LightningModule and the Trainer, and joins them.
"""

import sys

from npa.cli.main import entry

if __name__ == "__main__":
    sys.exit(entry(["train"]))
