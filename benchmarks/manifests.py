"""The manifests of the public sets that npa has no loader for. Each takes the data's folder, and where to write."""

from collections.abc import Callable
from pathlib import Path

from npa.storage.files import save_csv


def _two_sites(data: Path, path: Path) -> Path:
    """Eyes open against closed, from a laboratory cap and from a consumer headset."""
    cap = [
        {"path": file, "subject": file.name[:4], "label": label, "events": "", "site": "eegmmidb"}
        for run, label in ((1, "open"), (2, "closed"))
        for file in sorted(data.glob(f"eegmmidb/S*R0{run}.edf"))
    ]
    headset = [
        {"path": file, "subject": file.stem, "label": "", "events": "open=open; closed=closed", "site": "epilepsy"}
        for file in sorted(data.glob("epilepsy/signal-*.edf"))
    ]
    save_csv(cap + headset, path)
    return path


MANIFESTS: dict[str, Callable[[Path, Path], Path]] = {
    "p300": lambda data, path: data / "p300",
    "two_sites": _two_sites,
}
