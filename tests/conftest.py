import gc
import os
from pathlib import Path

import matplotlib
import mne
import pytest
import torch
from matplotlib.figure import Figure

gc.set_threshold(100_000, 20, 100)  # as the command does
matplotlib.use("Agg")
mne.set_log_level("error")


LOOPBACK_ONLY = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
AddressesOverride = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""

# The files that take longest, in that order. They start first, and --quick leaves them out.
LONGEST = [
    *(
        "analysis/test_landscape",
        "fitted/test_levels",
        "study/test_numbers",
        "explaining/test_shares",
        "explaining/test_patterns",
        "explaining/test_permutations",
        "design/test_balance",
        "fitted/test_file",
        "fitted/test_stream",
        "design/test_null_designs",
        "cli/test_entry",
    ),
    *("machine/test_workers", "loading/test_noise", "study/test_cleaning", "study/test_run", "machine/test_devices"),
    *("preprocessing/test_chain", "decoding/test_braindecode", "study/test_adapt", "test_docs", "machine/test_cache"),
    *("design/test_confounds", "comparison/test_answer", "study/test_sharing", "study/test_groups"),
    *("preprocessing/test_cleaners", "api/test_studies", "decoding/test_models", "analysis/test_resting"),
    *("cleaning/test_faults", "filters/test_spatial", "api/test_estimators", "explaining/test_occlusion"),
    *("study/test_stages", "machine/test_cluster", "study/test_shared_fits", "decoding/test_tuning"),
]


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("NPA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real recordings at {folder}; set NPA_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def lsl(tmp_path_factory):
    """The Lab Streaming Layer, which keeps to this machine's loopback."""
    config = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    config.write_text(LOOPBACK_ONLY)
    os.environ["LSLAPICFG"] = str(config)
    return pytest.importorskip("mne_lsl.lsl")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["NPA_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def figures(request, monkeypatch):
    """Every figure is made, but matplotlib lays it out and paints it only in the tests that are marked `painted`."""
    if not request.node.get_closest_marker("painted"):
        monkeypatch.setattr("npa.reports.page._dpi", lambda figure: 10)
        # Only after that import, as a subclass of Figure keeps the `draw` that it was made with.
        monkeypatch.setattr(Figure, "draw", lambda figure, renderer: None)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the files that train many studies")


def pytest_ignore_collect(collection_path, config):
    longest = [Path(__file__).parent / f"{name}.py" for name in LONGEST]
    return True if config.option.quick and collection_path in longest else None  # None leaves it to pytest.


def pytest_collection_modifyitems(items):
    """The longest files start first, so that both workers end together."""
    turns = {f"tests/{name}.py": turn for turn, name in enumerate(LONGEST)}
    items.sort(key=lambda item: turns.get(item.nodeid.partition("::")[0], len(turns)))


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no CUDA device")
