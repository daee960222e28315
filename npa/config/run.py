"""Everything that defines one run."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import NonNegativeInt, PositiveFloat

from npa.config.adaptation import Adaptation
from npa.config.base import Settings
from npa.config.data import Adapt, Data, Folds
from npa.config.knowledge import knowledge_of
from npa.config.model import Model, Training
from npa.config.preprocess import Preprocess
from npa.storage.files import PathLike, digest

# These say where and how a run is carried out, not what it computes.
_INCIDENTAL: dict[str, Any] = {
    "cache": True,
    "logger": True,
    "overwrite": True,
    "data": {"root"},
    "folds": {"part", "parts", "workers"},
    "trainer": {"accelerator", "memory_gb"},
}

CONTROLS = {
    "none": "",
    "noise": "noise in place of the signal",
    "shuffle_labels": "shuffled labels",
    "swap_classes": "swapped classes",
    "removed": "what the cleaning removed",
    "time": "early against late",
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
    adapt: Adapt = "auto"
    control: Literal["none", "noise", "shuffle_labels", "swap_classes", "removed", "time"] = "none"
    seed: NonNegativeInt = 0
    cache: CacheSettings = CacheSettings()
    logger: Logger = Logger()
    overwrite: bool = False

    def essence(self) -> dict[str, Any]:
        """Return the settings that bear on the results, under their dotted names."""
        return flattened(self.model_dump(mode="json", exclude=_INCIDENTAL))

    @property
    def needs_python(self) -> bool:
        """Whether it had recordings or code that no folder stores."""
        return bool(self.data.name == "recordings" or self.model.code or self.preprocess.function)

    @property
    def has_users_code(self) -> bool:
        """Whether a step or a decoder could have been edited while its settings stayed the same."""
        targets = [str(model.target) for model in self.model.decoders.values()]
        targets += [str(step.get("_target_")) for step in self.preprocess.steps]
        return not all(target.startswith(("npa.", "braindecode.")) for target in targets)

    def carried_out_here(self, root: PathLike | None, device: str = "auto", cache: PathLike | None = None) -> Self:
        """Give the same computation here. A stored run does not get to say where files are written, or sent."""
        changes = {
            "data": self.data if root is None else self.data.model_copy(update={"root": str(Path(root))}),
            "folds": self.folds.model_copy(update={"part": 0, "parts": 1, "workers": None}),
            "trainer": self.trainer.model_copy(update={"accelerator": device}),
            "cache": CacheSettings() if cache is None else self.cache.model_copy(update={"dir": str(cache)}),
            "logger": Logger(),
            "overwrite": False,
        }
        return self.model_copy(update=changes)

    def knowledge(self, pooled_scale: bool = False) -> str:
        """Say what these settings use of each held-out subject. `adapt=auto` must have been settled."""
        baseline = self.data.baseline or "the baseline"
        adaptation = Adaptation(self.adapt, self.preprocess.calibration, self.preprocess.fitted, baseline=baseline)
        return knowledge_of(adaptation, self.data, False, pooled_scale)

    def folder_name(self) -> str:
        """Readable, and the same whenever the same command is given."""
        root = Path(self.data.root).expanduser().resolve() if self.data.root else self.data.root
        words = [self.data.name, self.preprocess.name, self.model.name, f"seed{self.seed}"]
        if self.folds.suffix:
            words.append(self.folds.name)
        if self.adapt not in ("auto", "subject"):
            words.append(f"adapt_{self.adapt}")
        words += ["removed"] if self.control == "removed" else CONTROLS[self.control].split()[:1]
        return "-".join([*words, digest(self.essence(), root)[:6]]).replace("/", "_").replace("\\", "_")


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
