"""The settings of a data set and of its folds."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from npa.config.base import Band, Settings

# What is used of a subject to calibrate for them. `duration` is what runs of format version 1 did.
Adapt = Literal["auto", "subject", "first", "none", "baseline", "labelled", "running", "duration"]
ADAPT_CHOICES = ("auto", "subject", "first", "none", "baseline", "labelled", "running")
BALANCE_CHOICES = ("equal", "all")
CLIP = 20.0  # standard deviations, for every window: an electrode pop should not own a batch's gradient


class Data(Settings):
    """A data set and its windows, the same for every condition of a comparison.

    docs/reference/config.md explains each field, as `data.<field>`.
    """

    name: str
    root: str | None = None
    finder: str | None = None  # a module with a `find`; by default npa.recordings.sets.<name>
    options: dict[str, Any] = {}  # for `find`
    subjects: list[str] | None = None
    exclude: list[str] = []
    channels: list[str] | str = "all"  # names, a key of `subsets`, `all` or `common`
    subsets: dict[str, list[str]] = {}
    types: dict[str, str] = {}  # MNE channel types by name or pattern, where npa's are wrong
    sensor: Literal["eeg", "ecog", "seeg", "dbs", "mag", "grad"] | None = None
    eog: list[str] | None = None
    sfreq: PositiveFloat | None = 128.0
    window: PositiveFloat = 2.0
    stride: PositiveFloat | None = None
    tmin: float = 0.0
    events: dict[str, str] | None = None
    offsets: dict[str, list[float]] = {}
    blocks: bool = False
    trim: dict[str, NonNegativeFloat] = {}  # the most seconds of a class that count at either end of a recording
    positive: str | None = None  # of two groups, the one whose recall is the sensitivity; by default the names tell
    baseline: str | None = None  # the class that a new person can always give first; by default the names tell
    target: str | None = None  # a column of numbers to predict, in place of classes
    covariates: list[str] = []  # columns that the EEG must add to
    # Runs of format version 2 had `weighted` classes, and those of version 3 each class's `leading` part.
    balance: Literal["equal", "all", "weighted", "leading"] = "equal"
    fit_range: Band | None = None
    fit_scope: Literal["subject", "session", "first_session"] = "subject"
    reference: Literal["average"] | None = None
    bad_channels: Literal["zero", "interpolate"] = "zero"
    bad_spans: bool = True
    detrend: bool = False
    reject_uv: PositiveFloat | None = None
    unset: list[Literal["window", "tmin", "balance"]] = Field(
        default=[], exclude=True
    )  # those that the recordings may decide, as nobody has

    @property
    def equal_amounts(self) -> bool:
        """Whether classes that come as files or blocks are cut to the same amount, by today's rule or an earlier."""
        return self.balance in ("equal", "leading")

    @property
    def unit(self) -> str:
        """What shares one calibration."""
        return "session" if self.fit_scope == "session" else "subject"

    @property
    def module(self) -> str:
        return self.finder or f"npa.recordings.sets.{self.name}"

    @property
    def title(self) -> str:
        """What tells it from the other sets of a comparison."""
        return str(self.options.get("dataset") or self.name) if self.name == "moabb" else self.name

    def study_name(self, resolve: bool = True) -> str:
        """Users' own files go by their manifest, or by its folder. For a stored path, `resolve` is off."""
        if self.name not in ("files", "bids") or not self.root:
            return self.title
        root = Path(self.root).expanduser()
        root = root.resolve() if resolve else root
        name = root.stem if root.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx") else root.name
        return (root.parent.name if name.lower() == "manifest" else name).strip(".") or self.title


class Folds(Settings):
    name: Literal["loso", "kfold", "site", "session", "within"] = "loso"
    n: Annotated[int, Field(ge=2)] = 5
    validation: Annotated[float, Field(ge=0, lt=1)] = 0.1
    seed: NonNegativeInt = 0
    gap: NonNegativeFloat = 4.0  # seconds that keep a test window from its person's training or calibration
    by: str = "site"  # the column whose values `site` holds out
    train_subjects: PositiveInt | None = None
    share: bool = True  # Over 20 folds share five fits of all that comes before the classifier.
    parts: PositiveInt = 1
    part: NonNegativeInt = 0
    workers: PositiveInt | None = None  # by default as many as pay

    @property
    def across_subjects(self) -> bool:
        return self.name in ("loso", "kfold", "site")

    @property
    def scheme(self) -> str:
        schemes = {"site": "across sites", "session": "across sessions", "within": "within subjects"}
        return schemes.get(self.name, "across subjects")

    @property
    def suffix(self) -> str:
        """The end of a title, which names the scheme unless it is the usual one."""
        return "" if self.name in ("loso", "kfold") else f", {self.scheme}"

    @model_validator(mode="after")
    def _part_exists(self) -> Self:
        if self.part >= self.parts:
            raise ValueError(f"part counts from 0 and must be under parts, which is {self.parts}")
        if self.train_subjects and not self.across_subjects:
            raise ValueError(f"train_subjects needs folds across subjects, unlike {self.name}")
        return self
