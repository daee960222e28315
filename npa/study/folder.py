"""A run's folder: what is stored in it, and the guard against mixing two runs."""

import uuid
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast, get_args
from urllib.parse import quote

import numpy as np
import pandas as pd
from filelock import FileLock

from npa.config.run import Run
from npa.errors import InputError, warn
from npa.storage.files import check_version, digest, read_json, replacing, write_json
from npa.storage.ownership import check_replaceable, is_own
from npa.study.explanations import Explanation
from npa.study.records import FoldRecord, Plan, Results, UsedPart
from npa.study.versions import conventions_of, stored_chains, upgraded

FORMAT_VERSION = 5
LEVELS_FOLDER = "levels"  # It holds the same pipeline's runs at other levels of `adapt=`, which `npa fit` makes.
_OWN = (
    "results.json",
    "predictions.csv",
    "people.csv",
    "frozen.pt",
    "bad_spans.csv",
    "signals.npz",
    "folds",
    "filters",
    "failed.txt",
    "run.json",
)
_PLAN_KEYS = ("config", "data_digest", "folds", "classes", "layout")


@dataclass(frozen=True)
class RunFolder:
    """run.json is written first and results.json last. A fold is finished once its fold.json is there."""

    path: Path

    def lock(self, name: str = "run") -> FileLock:
        (self.path / ".locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.path / ".locks" / name)

    def plan(self) -> Plan:
        if not (self.path / "run.json").is_file():
            raise InputError(f"{self.path}: holds no run.json. Give the folder of one run, as `npa train` printed it.")
        return cast(Plan, upgraded(read_json(self.path / "run.json", FORMAT_VERSION, _PLAN_KEYS)))

    def results(self) -> Results:
        stored = read_json(self.path / "results.json", FORMAT_VERSION, (*_PLAN_KEYS, "subjects", "summary"))
        return cast(Results, upgraded(stored))

    def check(self, run: Run, plan: Plan | None = None) -> None:
        """Refuse a folder that holds another run. Without its `plan`, only the settings are compared."""
        if not (self.path / "run.json").exists():
            if not (found := [name for name in _OWN if name != "failed.txt" and (self.path / name).exists()]):
                return
            raise InputError(f"{self.path}: holds {found[0]} but no run.json. Choose another output_dir.")
        stored = self.plan()
        if not conventions_of(stored).current:
            raise InputError(
                f"{self.path}: holds a run of an earlier npa, which calibrated otherwise. It can still be compared "
                "and predict, but takes no new folds. Choose another output_dir, or add overwrite=true to replace it."
            )
        old = Run.parse(stored["config"]).essence()
        new = run.essence()
        new["adapt"] = old["adapt"] if run.adapt == "auto" else run.adapt  # until the design has settled it
        changes = [
            f"{key}: {old.get(key)} there, {new.get(key)} now" for key in old | new if old.get(key) != new.get(key)
        ]
        if not changes and plan and plan["data_digest"] != stored["data_digest"]:
            changes = ["the recordings or their labels have changed"]
        if not changes and plan and plan["folds"] != stored["folds"]:
            changes = ["the folds have changed"]
        if not changes and plan and stored_chains(plan) != stored_chains(stored):
            changes = ["another version of npa preprocessed it differently"]
        if changes:
            raise InputError(
                f"{self.path}: holds a run with other settings ({'; '.join(changes[:3])}). "
                "Choose another output_dir, or add overwrite=true to replace it."
            )

    def claim(self, run: Run, plan: Plan, repeats: Callable[[], bool] = lambda: True) -> None:
        """Start the run here, or go on with it. `overwrite` replaces another run, or one that other code made.

        `repeats` tells whether today's code gives what the finished folds hold.
        """
        with self.lock():
            try:
                self.check(run, plan)
                self._check_code(run, plan, repeats)
            except InputError:
                if not run.overwrite or not (self.path / "run.json").exists():
                    raise
                self._clear(self.plan())  # reading the plan refuses another program's run.json
            (self.path / "failed.txt").unlink(missing_ok=True)
            if not (self.path / "run.json").exists():
                write_json(self.path / "run.json", {**plan, "identity": uuid.uuid4().hex[:16]})
            elif (stored := self.plan()).get("confounds") != plan.get("confounds"):  # the manifest has other columns
                found = {"confounds": plan["confounds"], "warnings": plan["warnings"], "findings": plan["findings"]}
                write_json(self.path / "run.json", {**stored, **found})

    def _check_code(self, run: Run, plan: Plan, repeats: Callable[[], bool]) -> None:
        changed = (self.path / "run.json").exists() and self.plan().get("code") != plan.get("code")
        advice = "Choose another output_dir, or add overwrite=true to replace the run."
        if changed and (run.overwrite or not repeats()):
            raise InputError(
                f"{self.path}: the code of npa, a library or your reader has changed since this run, and a finished "
                f"fold does not come out the same again. {advice}"
            )
        if changed:
            warn(
                f"{self.path}: the code of npa, a library or your reader has changed since this run began. A fold "
                "that was repeated came out the same, so the finished ones are kept. overwrite=true trains all anew."
            )
        elif run.has_users_code and not repeats():
            raise InputError(
                f"{self.path}: a finished fold does not come out the same again, so your step or decoder has changed, "
                f"is random, or ran on other hardware. {advice}"
            )

    def identity(self) -> str:
        """Return the same for every job of this run, and another once the run is replaced."""
        plan = self.plan()
        return plan.get("identity") or digest(self.path.resolve(), plan["data_digest"])[:16]

    def _clear(self, stored: Plan) -> None:
        """Delete what a run writes, and leave whatever a user has put among it. run.json goes last."""
        for index in range(len(stored["folds"])):
            for name in ("fold.json", "checkpoint.pt", "curves.csv"):
                (self.fold_path(index) / name).unlink(missing_ok=True)
            with suppress(OSError):
                self.fold_path(index).rmdir()
        explanations = [self.path / f"{name}.json" for name in ("usage", *get_args(Explanation))]
        for path in filter(is_own, [*self.filters(), *explanations, self.path / "report.html"]):
            path.unlink()
        for path in (self.path / name for name in _OWN):
            if not path.is_dir():
                path.unlink(missing_ok=True)
            elif not any(path.iterdir()):
                path.rmdir()

    def fold_path(self, index: int) -> Path:
        return self.path / "folds" / f"{index:02d}"

    def fold(self, index: int) -> FoldRecord | None:
        """Return a finished fold's record. A damaged one counts as unfinished."""
        try:
            record = read_json(self.fold_path(index) / "fold.json", FORMAT_VERSION, ("probabilities", "curves"))
        except InputError:
            return None
        return cast(FoldRecord, record) if zipfile.is_zipfile(self.fold_path(index) / "checkpoint.pt") else None

    def save_filter(self, name: str, stored: Mapping[str, Any]) -> None:
        write_json(self.path / "filters" / f"{quote(name, safe='')}.json", stored)

    def filters(self) -> list[Path]:
        return sorted((self.path / "filters").glob("[!.]*.json"))

    def save_usage(self, parts: list[UsedPart]) -> None:
        write_json(self.path / "usage.json", {"format_version": FORMAT_VERSION, "parts": parts})

    def usage(self) -> list[UsedPart] | None:
        path = self.path / "usage.json"
        return read_json(path, FORMAT_VERSION, ["parts"])["parts"] if is_own(path) else None

    def save_explanation(self, name: Explanation, content: Any) -> None:
        check_replaceable(self.path / f"{name}.json")
        write_json(self.path / f"{name}.json", {"format_version": FORMAT_VERSION, name: content})

    def explanation(self, name: Explanation) -> Any:
        """Give None unless it has been measured."""
        path = self.path / f"{name}.json"
        return read_json(path, FORMAT_VERSION, [name])[name] if is_own(path) else None

    def bad_spans(self) -> pd.DataFrame:
        path = self.path / "bad_spans.csv"
        if not path.exists():
            return pd.DataFrame(columns=["subject", "recording", "onset", "duration", "description"])
        return read_table(path, ["subject", "recording"])

    def save_signals(self, arrays: dict[str, Any]) -> None:
        with replacing(self.path / "signals.npz") as temporary:
            np.savez_compressed(temporary, format_version=FORMAT_VERSION, **arrays)

    def predictions(self) -> pd.DataFrame:
        of_classes = [] if self.plan()["config"]["data"].get("target") else ["label", "predicted"]
        return read_table(self.path / "predictions.csv", ["subject", "recording", *of_classes])

    def signals(self) -> dict[str, np.ndarray]:
        path = self.path / "signals.npz"
        try:
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: is missing or damaged. Delete it and give the run's command again.") from error
        check_version(path, {"format_version": int(arrays["format_version"])}, FORMAT_VERSION)
        return arrays


def read_table(path: Path, text: Sequence[str]) -> pd.DataFrame:
    """Read a table that `save_csv` wrote. The columns `text` come back as they were given to it."""
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False)
        return table.assign(**{name: table[name].str.replace(r"^'(?=\s*[-=+@])", "", regex=True) for name in text})
    except (ValueError, KeyError) as error:
        raise InputError(f"{path}: is damaged. Give the run's command again, which writes it anew.") from error
