"""Everything that defines one run."""

from pathlib import Path
from typing import Any, Literal

from pydantic import NonNegativeInt, PositiveFloat

from npa.decoding.settings import Model
from npa.loading.settings import Data, Folds, Training
from npa.preprocessing.settings import Preprocess
from npa.settings import Settings
from npa.storage import digest

# These say where and how a run is carried out, not what it computes.
_INCIDENTAL: dict[str, Any] = {
    "cache": True,
    "logger": True,
    "overwrite": True,
    "data": {"root"},
    "folds": {"part", "parts"},
    "trainer": {"accelerator", "memory_gb"},
}


class CacheSettings(Settings):
    dir: str | None = None
    max_gb: PositiveFloat | None = None


class Logger(Settings):
    name: Literal["csv", "wandb"] = "csv"
    project: str = "npa"
    entity: str | None = None
    group: str | None = None
    mode: Literal["online", "offline"] | None = None


class Run(Settings):
    data: Data
    preprocess: Preprocess
    model: Model
    trainer: Training = Training()
    folds: Folds = Folds()
    align: Literal["none", "euclidean"] = "none"
    control: Literal["none", "shuffle_labels"] = "none"
    seed: NonNegativeInt = 0
    cache: CacheSettings = CacheSettings()
    logger: Logger = Logger()
    overwrite: bool = False

    def essence(self) -> dict[str, Any]:
        """The settings that bear on the results, under their dotted names."""
        return flattened(self.model_dump(mode="json", exclude=_INCIDENTAL))

    def folder_name(self) -> str:
        """Readable, and the same whenever the same command is given."""
        root = self.data.root and Path(self.data.root).expanduser().resolve()
        words = [self.data.name, self.preprocess.name, self.model.name, f"seed{self.seed}"]
        words += ["shuffled"] * (self.control != "none")
        return "-".join([*words, digest(self.essence(), root)[:6]]).replace("/", "_")


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
