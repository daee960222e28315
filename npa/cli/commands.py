"""One function per command. Each imports what it needs, calls it, prints, and returns the exit code."""

import re
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from npa.analysis.results import Exponent
from npa.cli import decoders
from npa.cli.display import only_own_warnings, print_standings, print_table, print_warnings
from npa.errors import InputError, about, naming, plural
from npa.findings.raising import collect_findings
from npa.machine.terminal import console, progress_display
from npa.storage.files import save_csv, write_json
from npa.storage.ownership import check_new_manifest, check_replaceable


def dispatch(command: str, options: dict[str, Any]) -> int:
    name = f"{command}_{options.pop('subcommand')}" if "subcommand" in options else command
    with only_own_warnings():
        return (globals().get(name) or getattr(decoders, name))(**options) or 0


def simulate(folder: Path, design: str = "events") -> None:
    from npa.recordings.sets.practice import write_practice_set

    console().print(f"Wrote {len(write_practice_set(folder, design))} simulated recordings to {folder}")


def inspect(paths: list[Path], manifest: Path | None = None, every: bool = False, **options: Any) -> int:
    if manifest is not None:
        check_new_manifest(manifest)
    from npa.inspection.inspect import inspect
    from npa.inspection.results import MOST_IN_FULL, Inspections

    found = cast(Inspections, inspect(paths, progress=True, **options))
    in_full = every or len(found) <= MOST_IN_FULL
    console().print("\n\n".join(map(repr, found.recordings)) if in_full else found.exceptions(), end="\n\n")
    if len(found) > 1 or found.notes:
        console().print(found.summary())
    if manifest is not None:
        found.write_manifest(manifest)
        draft = ""
        if found.guessed and "table" not in options:
            draft = " Check its subjects, and fill in either label or events."
        console().print(f"\nWrote {manifest}.{draft} Next:\n{found.command(manifest)}", soft_wrap=True)
    return int(any(each.error for each in found.recordings))


def compare(
    directory: Path,
    reference: str | None = None,
    report: bool = True,
    controls: bool = False,
    permutations: int | None = None,
    plain: bool = False,
    **options: Any,
) -> None:
    for name in ("comparison.csv", "combined.csv"):
        check_replaceable(directory / name, ("model", "condition", "reference"))
    check_replaceable(directory / "effects.csv", ("setting", "level", "reference"))
    if report:
        check_replaceable(directory / "report.html")
    from npa.comparison.answer import answers
    from npa.comparison.breakdowns.timing import permutation_sentence
    from npa.comparison.compare import compare

    comparison = compare(directory, reference)
    for wanted, runner in ((plain, "run_plain"), (controls, "run_controls")):
        if wanted:
            with progress_display() as progress:
                getattr(import_module("npa.api.controls"), runner)(comparison, progress=progress, **options)
            comparison = compare(directory, reference)
    if permutations is not None:
        from npa.api.explaining import permutation_test

        permutation_test(directory, permutations, **options)
    found = answers(comparison)
    for answer in found:
        console().print("\n  ".join([f"{answer.title}: {answer.sentences[0]}", *answer.sentences[1:]]) + "\n")

    for section in (answer.section for answer in found if not answer.subordinate):
        print_standings(section)
        tests = filter(None, map(permutation_sentence, section.pipelines))
        console().print("".join(f"{sentence}\n" for sentence in (*section.sentences, *tests)))
    if comparison.combined:
        console().print("".join(f"{sentence}\n" for sentence in comparison.combined_sentences))
        save_csv(comparison.combined, directory / "combined.csv")
        _wrote(directory / "combined.csv")
    if comparison.effect_rows:
        save_csv(comparison.effect_rows, directory / "effects.csv")
        _wrote(directory / "effects.csv")
    print_warnings(f"Unfinished, and not included: {line}" for line in comparison.unfinished)
    save_csv(comparison.rows, directory / "comparison.csv")
    _wrote(directory / "comparison.csv")
    if report:
        from npa.reports.comparison import write_comparison

        write_comparison(comparison, directory)
        _wrote(directory / "report.html", directory / "figures")


def explain(directory: Path, reference: str | None = None, every: bool = False, **options: Any) -> None:
    check_replaceable(directory / "report.html")
    from npa.comparison.compare import compare

    comparison = compare(directory, reference)
    from npa.api.explaining import chosen_pipelines, explain
    from npa.comparison.breakdowns.importance import importances_of, usage_sentences
    from npa.comparison.breakdowns.shares import shares_of
    from npa.comparison.breakdowns.timing import time_sentence
    from npa.reports.comparison import write_comparison

    explain(directory, every=every, **options)
    for section, pipeline in chosen_pipelines(comparison, every):
        drops = importances_of(pipeline)
        shares = shares_of(pipeline)
        sentences = [
            *(shares.sentences if shares else []),
            *map(time_sentence, pipeline.runs[0].folder.explanation("time_course") or []),
            *(usage_sentences(pipeline, drops) if drops else []),
        ]
        console().print("\n  ".join([f"{section.heading}: {pipeline.title}", *sentences]))
        if drops:
            rows = [[each.label, each.drop, each.low, each.high] for each in drops]
            print_table(["without", "drop", "low", "high"], rows)
    write_comparison(comparison, directory)
    _wrote(directory / "report.html", directory / "figures")


def amplify(
    source: Path, out: Path, report: bool = False, overwrite: bool = False, condition: str = "npa", **options: Any
) -> None:
    from npa.recordings.reading import read
    from npa.recordings.writing import check_writable

    def taken(*keys: str) -> dict[str, Any]:
        return {key: options.pop(key) for key in keys if key in options}

    extras = (out.with_suffix(".json"), out.with_suffix(".html"))[: 1 + report]
    check_writable(out, overwrite, extras)
    with collect_findings() as findings:
        raw = read(source, **taken("sfreq", "units", "types", "sensor", "variable"))
        from npa.config.preprocess import Preprocess
        from npa.preprocessing.conditions import build_chain
        from npa.preprocessing.raws import process

        if "design" in options:
            options["filter"] = options.pop("design")
        shared = taken("fit_range", "reference", "bad_channels", "bad_spans")
        with naming(source):
            result = process([raw], build_chain(Preprocess.named(condition, **options), **shared))
        result.save(out, overwrite)
    print_warnings(findings)
    if report:
        from npa.reports.amplifier import write_amplifier_report

        write_amplifier_report(
            raw, result, source.name, list(map(str, findings)), extras[1], shared.get("bad_spans", True)
        )
    _wrote(out, *extras)


def stream(name: str, **options: Any) -> None:
    from npa.preprocessing.live import relay

    relay(name, say=console().print, **options)


def analyze(files: list[Path], csv: Path | None = None, **options: Any) -> int:
    if csv is not None and (csv.resolve() in map(Path.resolve, files) or csv.suffix.lower() not in (".csv", ".txt")):
        raise InputError(f"{csv}: --csv names the table to write, which must end in .csv and cannot be an input.")
    if csv is not None:
        check_replaceable(csv, ("file", "error"))
    from npa.analysis.exponent import analyze_batch

    with progress_display() as progress:
        rows = analyze_batch(files, progress=progress, **options)
    if csv is not None:
        save_csv(rows, csv)
    keys = ("file", "exponent", "r_squared", "fit_quality")
    print_table(["file", "exponent", "R²", "quality"], [list(map(row.get, keys)) for row in rows])
    _wrote(*filter(None, [csv]), notice=True)
    return _failures(rows)


def spectral(file: Path | None, out: Path, bands: tuple[str, ...] = (), **options: Any) -> None:
    files: dict[str, Any] = {key: options.pop(key) for key in ("eo", "ec") if key in options}
    if bool(files) == bool(file):
        raise InputError("Give one recording, or --eo and --ec.")
    check_replaceable(out / "report.html")
    from npa.analysis.settings import SPECTRAL_BANDS
    from npa.analysis.spectral import spectral
    from npa.reports.spectral import write_spectral_report

    chosen = SPECTRAL_BANDS | {text.partition("=")[0]: _band(text.rpartition("=")[2]) for text in bands}
    results = spectral(files or {"": file}, bands=chosen, **options)
    paths = [out / f"spectral_resting{name and '_' + name}.json" for name in results]
    for path in paths:
        check_replaceable(path)
    for path, result in zip(paths, results.values(), strict=True):
        write_json(path, result)
    write_spectral_report(results, out / "report.html")
    if alpha := result["alpha_reactivity"]:
        console().print(f"Alpha power at {', '.join(alpha['channels'])}, eyes closed over open: {alpha['ratio']:.2f}")
    _wrote(*paths, out / "report.html", notice=True)


def envelopes(
    file: Path,
    out: Path,
    band: str = "alpha",
    measure: str = "orthogonal",
    preprocess: str = "raw",
    bad_spans: bool = True,
    **reading: Any,
) -> None:
    edges = _band(band)
    stem = f"envelopes_{band}_{measure}"
    check_replaceable(out / f"{stem}.csv", ("channel",), out / stem)
    from npa.analysis.envelopes import band_coupling
    from npa.analysis.recording import Reading, load
    from npa.reports.maps import coupling_figure
    from npa.reports.page import save_figure

    (recording,) = load([file], preprocess, Reading(**reading), bad_spans)
    with naming(file):
        matrix = band_coupling(recording, edges, measure)
        names = recording.info["ch_names"]
    rows = [{"channel": name, **dict(zip(names, row, strict=True))} for name, row in zip(names, matrix, strict=True)]
    save_csv(rows, out / f"{stem}.csv")
    kind = {"orthogonal": "orthogonalised AEC", "aec": "AEC", "esc": "ESC (row: signal, column: amplitude)"}[measure]
    title = f"{file.name}: {kind}, {edges[0]:g}-{edges[1]:g} Hz, {preprocess}"
    save_figure(coupling_figure(matrix, names, title), out / stem)
    _wrote(out / f"{stem}.csv", out / f"{stem}.png", notice=True)


def landscape_build(groups: Path, out: Path, **options: Any) -> int:
    check_replaceable(out / "manifest.json", figure=out / "landscape")
    from npa.analysis import landscape
    from npa.reports.maps import landscape_figure
    from npa.reports.page import save_figure

    with progress_display() as progress:
        manifest = landscape.build(groups, out, progress=progress, **options)
    save_figure(landscape_figure(*landscape.load(out)), out / "landscape")
    keys = ("n", "exponent_mean", "exponent_sd", "scored")
    rows = [[name, *map(each.get, keys)] for name, each in manifest["populations"].items()]
    print_table(["population", "n", "exponent", "SD", "scored"], rows)
    _wrote(out / "manifest.json", out / "embedding.json", out / "landscape.png", notice=True)
    return int(bool(manifest["left_out"]))


def landscape_place(reference: Path, files: list[Path], out: Path, **options: Any) -> int:
    check_replaceable(out / "placements.json", figure=out / "placements")
    from npa.analysis import landscape
    from npa.reports.maps import landscape_figure
    from npa.reports.page import save_figure

    with progress_display() as progress:
        placed = landscape.place(reference, files, progress=progress, **options)
    write_json(out / "placements.json", {"format_version": landscape.FORMAT_VERSION, "recordings": placed})
    save_figure(landscape_figure(*landscape.load(reference), placed), out / "placements")
    rows = [
        [each["file"], each["exponent"], each["fit_quality"], *pair]
        for each in placed
        for pair in each.get("distances", {}).items()
    ]
    print_table(["file", "exponent", "quality", "population", "distance (SD)"], rows)
    _wrote(out / "placements.json", out / "placements.png", notice=True)
    return _failures(placed)


def cache(folder: Path | None = None, max_gb: float | None = None) -> None:
    from npa.machine.cache import Cache

    store = Cache(folder)
    if max_gb is not None:
        store.shrink(max_gb * 1e9)
    console().print(f"{store.folder}: {store.size() / 1e9:.3f} GB")


def doctor() -> int:
    from npa.doctor.examination import examine

    failures = 0
    for line in examine():
        console().print(str(line))
        failures += not line.passed
    console().print(f"{plural(failures, 'check')} failed." if failures else "All checks passed.")
    return int(failures > 0)


def _band(text: str) -> tuple[float, float]:
    from npa.analysis.settings import SPECTRAL_BANDS

    if edges := re.fullmatch(r"(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)", text):
        return float(edges[1]), float(edges[2])
    if text not in SPECTRAL_BANDS:
        raise InputError(f"A band is LOW-HIGH in Hz, or one of {', '.join(SPECTRAL_BANDS)}; got {text!r}.")
    return SPECTRAL_BANDS[text]


def _failures(rows: Sequence[Exponent]) -> int:
    for row in rows:
        print_warnings(about(Path(row["file"]).name, message) for message in row.get("warnings", []))
        if row["error"]:
            console(stderr=True).print(f"Error: {row['error']}")
    return int(any(row["error"] for row in rows))


def _wrote(*paths: Path, notice: bool = False) -> None:
    from npa.analysis.settings import NOTICE

    for path in paths:
        console().print(f"Wrote {path}")
    if notice:
        console().print(NOTICE)
