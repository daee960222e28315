"""Eyes open against closed in the Healthy Brain Network (OpenNeuro ds005514)."""

from collections.abc import Sequence
from pathlib import Path

from npa.errors import InputError
from npa.recordings.sets import bids
from npa.recordings.source import Source

_DATASET, _TASK = "ds005514", "RestingState"


def find(root: Path | None, download: Sequence[str] = (), download_dir: str = "~/eegdash_data") -> list[Source]:
    """Without a `root`, eegdash fetches the subjects in `download` into `download_dir`."""
    if root is not None:
        return bids.find(root, _TASK, column="value")
    try:
        from eegdash import EEGDashDataset
    except ImportError as error:
        raise InputError("To download hbn, install the extra: pip install '.[hbn]'. Or set data.root.") from error
    folder = Path(download_dir).expanduser()
    EEGDashDataset(cache_dir=folder, dataset=_DATASET, task=_TASK, subject=list(download)).download_all()
    return [source for source in bids.find(folder / _DATASET, _TASK, column="value") if source.subject in download]
