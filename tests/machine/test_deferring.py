"""A deferred package, in an interpreter of its own."""

import subprocess
import sys

SCRIPT = """
import sys
from npa.cli.main import entry

sys.argv = ["npa", "cache"]
assert entry() == 0
from npa.decoding.models.braindecode import architecture_named
from npa.decoding.models.shallow import Shallow

assert architecture_named("EEGNet") and Shallow(4, 256, 2, 128)
assert "skorch" not in sys.modules and "braindecode.datasets" not in sys.modules

from braindecode import EEGClassifier, __version__
from braindecode.datautil import load_concat_dataset

assert "skorch" in sys.modules
"""


def test_a_command_imports_braindecodes_networks_alone_and_the_rest_when_it_is_asked_for():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
