"""The manifests of the public sets that npa has no loader for. Each takes the data's folder, and where to write."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import npa
from npa.storage.files import save_csv

_ADHD_CHANNELS = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz"  # as public loaders have them


def _two_sites(data: Path, path: Path) -> Path:
    """Eyes open against closed, from a laboratory cap and from a consumer headset."""
    cap = [
        {"path": file, "subject": file.name[:4], "label": label, "events": "", "site": "eegmmidb"}
        for run, label in ((1, "open"), (2, "closed"))
        for file in sorted(data.glob(f"eegmmidb/S*R0{run}.edf"))
    ]
    save_csv(cap + [row | {"site": "headset"} for row in _eyes(data)], path)
    return path


def _headset(data: Path, path: Path) -> Path:
    save_csv(_eyes(data), path)
    return path


def _eyes(data: Path) -> list[dict[str, Any]]:
    """The recordings of epilepsy, by their annotations."""
    return [
        {"path": file, "subject": file.stem, "label": "", "events": "open=open; closed=closed"}
        for file in sorted(data.glob("epilepsy/signal-*.edf"))
    ]


def _inspected(pattern: str, data: Path, path: Path, table: str | None = None, **options: Any) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        npa.inspect(data / pattern, table=table and data / table, manifest=path, **options)
    return path


MANIFESTS: dict[str, Callable[[Path, Path], Path]] = {
    "p300": lambda data, path: data / "p300",
    "graz": lambda data, path: data / "graz",
    "dreams": lambda data, path: data / "dreams",
    "infants": lambda data, path: data / "infants",
    "anaesthesia": lambda data, path: data / "anaesthesia",
    "adhd": partial(_inspected, "adhd/{label}/{subject}.mat", sfreq=128, channels=_ADHD_CHANNELS),
    "epilepsy": partial(_inspected, "epilepsy/signal-{subject}.edf", table="epilepsy/metadata.csv", label="Group"),
    "ssvep": partial(_inspected, "ssvep/{subject}/*_raw.fif"),
    "headset": _headset,
    "two_sites": _two_sites,
}
