import os
import subprocess
import sys
import threading
import time

import numpy as np

from tests.signals import coloured, exponent_of
from tests.studies import refused, run

# A process of its own, since liblsl now and then leaves the connection of a destroyed outlet open.
CRASHING_PLAYER = """
import os, sys, time
from mne_lsl import lsl
player = lsl.StreamOutlet(lsl.StreamInfo(sys.argv[1], "EEG", 2, 128, "float32", ""))
print("playing", flush=True)
player.wait_for_consumers(30)
time.sleep(1)
os._exit(1)
"""


def test_a_stream_comes_out_whitened_with_its_stamps_and_other_channels(lsl):
    name = f"player-{os.getpid()}"
    info = lsl.StreamInfo(name, "EEG", 4, 128, "float32", name)
    info.set_channel_names(["O1", "O2", "Cz", "Counter"])
    player = lsl.StreamOutlet(info)
    signal = np.vstack([100 * coloured(2, 3, 120, 128) + 500, np.arange(120 * 128)]).T.astype(np.float32).copy()
    codes = []
    command = ["stream", name, "--design", "whiten", "--calibration", 40, "--duration", 80]
    relay = threading.Thread(target=lambda: codes.append(run(*command)))
    relay.start()

    assert player.wait_for_consumers(30)
    inlet = lsl.StreamInlet(lsl.resolve_streams(timeout=30, name=f"{name}-npa")[0])
    inlet.open_stream(10)
    assert inlet.get_sinfo(10).get_channel_names() == ["O1", "O2", "Cz", "Counter"]
    stamps, received, times = 1000 + np.arange(len(signal)) / 128, [], []
    for start in range(0, len(signal), 256):
        player.push_chunk(signal[start : start + 256], stamps[start : start + 256])
        time.sleep(0.03)
        samples, when = inlet.pull_chunk(timeout=0.0)
        received.append(samples.copy())
        times.append(when.copy())
    deadline = time.monotonic() + 30
    while sum(map(len, received)) < 60 * 128 and time.monotonic() < deadline:
        samples, when = inlet.pull_chunk(timeout=0.2)
        received.append(samples.copy())
        times.append(when.copy())
    relay.join(30)

    out = np.concatenate(received)
    assert codes == [0]
    assert (np.diff(out[:, 3]) == 1).all()
    np.testing.assert_allclose(np.concatenate(times), 1000 + out[:, 3] / 128, atol=0.02)
    assert abs(exponent_of(out[:, :3].T, 128).mean()) < 0.15


def test_a_missing_stream_is_named(lsl, capsys):
    assert "No LSL stream 'absent'" in refused(capsys, "stream", "absent", "--timeout", 0.3)


def test_a_description_with_too_few_channels_is_refused(lsl, capsys):
    info = lsl.StreamInfo(f"short-{os.getpid()}", "EEG", 4, 128, "float32", "short")
    channels = info.desc.append_child("channels")
    for label in ("O1", "O2"):
        channels.append_child("channel").append_child_value("label", label)
    player = lsl.StreamOutlet(info)
    assert "has 4 channels, and its description lists 2" in refused(capsys, "stream", player.name)


def test_a_lost_stream_is_named(lsl, capsys):
    """Without a source id, the library cannot wait for it to come back."""
    name = f"lost-{os.getpid()}"
    with subprocess.Popen([sys.executable, "-c", CRASHING_PLAYER, name], stdout=subprocess.PIPE) as player:
        assert player.stdout.readline() == b"playing\n"
        assert f"The stream '{name}' was lost" in refused(capsys, "stream", name, "--timeout", 20)
