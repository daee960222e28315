"""The commands that make and use a decoder: `fit`, `calibrate`, `predict`, `replay` and `live`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from npa.cli.display import print_table
from npa.errors import InputError
from npa.machine.terminal import console
from npa.storage.files import save_csv
from npa.storage.ownership import check_replaceable, is_own

if TYPE_CHECKING:
    import pandas as pd

    from npa.fitted.decoder import Decoder
    from npa.recordings.recording import Recording


def fit(run_dir: Path, out: Path, overwrite: bool = False, **options: Any) -> None:
    from npa.api.fitting import fit
    from npa.fitted.file import check_writable

    check_writable(out, overwrite)
    _save(fit(run_dir, **options), out, overwrite)


def calibrate(
    decoder: Path, out: Path, recordings: list[str], overwrite: bool = False, trust: bool = False, **options: Any
) -> None:
    from npa.fitted.file import check_writable, load

    check_writable(out, overwrite)
    loaded = load(decoder, trust=trust)
    _save(loaded.calibrate([_labelled(text, loaded.classes) for text in recordings], **options), out, overwrite)


def _labelled(text: str, classes: list[str]) -> "Recording":
    """Read LABEL=RECORDING. Both a class and a path may hold an equals sign."""
    from npa.recordings.recording import Recording

    label = next((name for name in classes if text.startswith(f"{name}=")), None)
    if label is None and "=" in text and not Path(text).expanduser().exists():
        label = text.partition("=")[0]
    return Recording(text if label is None else text[len(label) + 1 :], "given", label=label)


def _save(decoder: "Decoder", out: Path, overwrite: bool) -> None:
    decoder.save(out, overwrite)
    console().print(f"{decoder!r}\nWrote {out}")


def predict(
    run_dir: Path, files: list[Path], out: Path = Path("predictions.csv"), overwrite: bool = False, **options: Any
) -> None:
    if out.exists() and not overwrite:
        raise InputError(f"{out}: exists already. Choose another --out, or add --overwrite.")
    from_file = run_dir.is_file() or (run_dir.suffix == ".npa" and not run_dir.is_dir())
    table, of_blocks = (_with_decoder if from_file else _with_run)(run_dir, files, **options)
    annotations = _annotation_files(table, out) if of_blocks else {}
    if taken := [path for path in annotations if path.exists() and not overwrite]:
        raise InputError(f"{taken[0]}: exists already. Choose another --out, or add --overwrite.")
    save_csv(table.to_dict("records"), out)
    for path, marks in annotations.items():
        marks.save(path, overwrite=True, verbose="error")
    if "decision" in table:
        people = table[["subject", "decision", "decision_probability"]].drop_duplicates("subject")
        print_table(["person", "decision", "probability"], people.to_numpy().tolist())
    if "estimate" in table:
        print_table(["recording", "estimate"], table[["recording", "estimate"]].drop_duplicates().to_numpy().tolist())
    for path in (out, *annotations):
        console().print(f"Wrote {path}")


def replay(
    decoder: Path,
    recordings: list[str],
    out: Path = Path("replay.csv"),
    overwrite: bool = False,
    trust: bool = False,
    **options: Any,
) -> None:
    stem = out.with_suffix("")
    detections = stem.with_name(f"{stem.name}_detections.csv")
    if not overwrite:
        check_replaceable(out, ("recording", "time", "problem"), stem)
        check_replaceable(detections, ("label", "detected", "delay"))
    from npa.api.replaying import replay
    from npa.fitted.file import load
    from npa.reports.page import save_figure

    loaded = load(decoder, trust=trust)
    played = replay(loaded, [_labelled(text, loaded.classes) for text in recordings], **options)
    console().print(repr(played))
    tables = {out: played.predictions} | ({detections: played.detections} if len(played.detections) else {})
    if is_own(detections, ("label", "detected", "delay")):  # It belongs to an earlier replay.
        detections.unlink()
    for path, table in tables.items():
        save_csv(table.astype(object).where(table.notna(), None).to_dict("records"), path)
    save_figure(played.plot(), stem)
    for path in (*tables, stem.with_name(f"{stem.name}.png")):
        console().print(f"Wrote {path}")


def live(decoder: Path, name: str, trust: bool = False, **given: Any) -> None:
    from npa.fitted.file import check_writable, load
    from npa.live.decoding import LiveOptions, decode_live

    options = LiveOptions(**given)
    if options.log and options.log.exists() and not options.overwrite:
        raise InputError(f"{options.log}: exists already. Choose another --log, or add --overwrite.")
    if options.log:
        options.log.parent.mkdir(parents=True, exist_ok=True)
    if options.save:
        check_writable(options.save, options.overwrite)
    with suppress(KeyboardInterrupt):  # That is how a session ends.
        decode_live(load(decoder, trust=trust), name, options)


def _with_decoder(
    path: Path, files: list[Path], trust: bool = False, balance: str | None = None, **options: Any
) -> tuple["pd.DataFrame", bool]:
    if "fold" in options or balance == "all":
        raise InputError(f"{path}: is a single decoder. --fold and --balance all are for a run's folder.")
    from npa.fitted.file import load

    decoder = load(path, trust=trust)
    table = decoder.predict(files, as_in_study=balance == "equal", **options)
    if balance is None:
        target = decoder.inputs.target
        expected = f"a {target.title} of {target.text(decoder.expected or 0, 2)}"
        console().print(f"Predicted at adapt={decoder.adapt}. Expect {expected}.")
    return table, decoder.inputs.data.blocks and not decoder.target


def _with_run(folder: Path, files: list[Path], **options: Any) -> tuple["pd.DataFrame", bool]:
    if "interpolate" in options:
        raise InputError(f"{folder}: is a run's folder, and --interpolate needs a decoder. Make one with `npa fit`.")
    import pandas as pd

    from npa.study.folder import RunFolder
    from npa.study.predict import predict

    table = pd.DataFrame(predict(folder, files, **options))
    data = RunFolder(folder).plan()["config"]["data"]
    table.attrs["window"] = data["window"]
    return table, bool(data.get("blocks")) and not data.get("target")


def _annotation_files(table: "pd.DataFrame", out: Path) -> dict[Path, Any]:
    """Name a file for each recording's annotations. It says "predicted", so that no study takes it for a scorer's."""
    from npa.fitted.rows import as_annotations

    recordings = {Path(str(name)): own for name, own in table.groupby("recording", sort=False)}
    stems = [path.stem for path in recordings]
    files = {}
    for number, (path, own) in enumerate(recordings.items(), 1):
        stem = path.stem if stems.count(path.stem) == 1 else f"{path.stem}_{number}"
        files[out.with_name(f"{out.stem}_{stem}_predicted-annot.fif")] = as_annotations(own, table.attrs["window"])
    return files
