"""A reference map of resting spectra, and the place of new recordings on it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from npa.analysis.exponent import analyze_all
from npa.analysis.recording import Reading
from npa.analysis.results import Embedding, Exponent, Manifest, Placement, PopulationSummary
from npa.analysis.settings import NOTICE, ExponentSettings
from npa.errors import InputError, about, warn
from npa.recordings.tables import read_manifest
from npa.spectra.fit import SpectralFit
from npa.storage.files import PathLike, read_json, write_json
from npa.storage.ownership import check_replaceable

FORMAT_VERSION = 1
MIN_RECORDINGS = 10
_N_FREQS = 20
# What a reference without these settings did. They change nothing in a clean recording, so a result may differ in them.
_OF_OLDER_REFERENCES = {"bad_spans": False, "drift": None}
_DEFAULT = ExponentSettings()
_COLUMNS = {"population": ("population", "group"), "source": ("source",), "scored": ("scored",)}
_ANSWERS = dict.fromkeys(("", "true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)


def build(
    groups: PathLike,
    out: PathLike,
    *,
    n_neighbors: int = 15,
    min_dist: float = 0.1,
    seed: int = 0,
    overwrite: bool = False,
    n_jobs: int | None = None,
    progress: Callable[[str, float], None] = lambda task, share: None,
    sfreq: float | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    variable: str | None = None,
    preprocess: str = _DEFAULT.preprocess,
    bad_spans: bool = _DEFAULT.bad_spans,
    drift: float | None = _DEFAULT.drift,
    overlap: float = _DEFAULT.overlap,
    freq_range: Sequence[float] = _DEFAULT.freq_range,
    peak_width_limits: Sequence[float] = _DEFAULT.peak_width_limits,
    max_n_peaks: int = _DEFAULT.max_n_peaks,
    min_peak_height: float = _DEFAULT.min_peak_height,
    peak_threshold: float = _DEFAULT.peak_threshold,
    window: float = _DEFAULT.window,
    outlier_ratio: float = _DEFAULT.outlier_ratio,
    high_r_squared: float = _DEFAULT.high_r_squared,
    acceptable_r_squared: float = _DEFAULT.acceptable_r_squared,
) -> Manifest:
    """Make a reference from recordings. One that fails is left out, and listed in the manifest that is returned.

    Args:
        groups: A CSV with the columns file and population.
        out: The folder for manifest.json and embedding.json.
        n_neighbors, min_dist, seed: UMAP's settings.
        overwrite: Replace a landscape in that folder.
        n_jobs, progress, sfreq, types, sensor, variable: As in `analyze_batch`.
        preprocess, overlap, freq_range, peak_width_limits, max_n_peaks, min_peak_height, peak_threshold, window,
        bad_spans, drift, outlier_ratio, high_r_squared, acceptable_r_squared: As in `analyze`.
    """
    chosen = ExponentSettings.among(locals())
    groups = Path(groups)
    out = Path(out)
    for name in ("manifest.json", "embedding.json"):
        check_replaceable(out / name)
    if (out / "manifest.json").exists() and not overwrite:
        raise InputError(f"{out}: holds a landscape already. Choose another folder, or add --overwrite.")
    if n_neighbors < 2 or not 0 <= min_dist <= 1 or seed < 0:
        raise InputError(
            f"Need n_neighbors >= 2, min_dist in 0-1 and seed >= 0; got {n_neighbors}, {min_dist} and {seed}."
        )
    rows = read_groups(groups)
    results = analyze_all(
        [row["path"] for row in rows], chosen, n_jobs, progress, Reading(sfreq, types, sensor, variable)
    )
    left_out = [each["error"] for each in results if each["error"]]
    analysed = [(row, each) for row, each in zip(rows, results, strict=True) if not each["error"]]
    for message in left_out:
        warn(f"Left out: {message}")
    for _, each in analysed:
        for message in each["warnings"]:
            warn(about(Path(each["file"]).name, message))
    if len(analysed) < MIN_RECORDINGS:
        raise InputError(f"{groups}: has {len(analysed)} usable recordings, and a map needs {MIN_RECORDINGS}.")

    settings = chosen.model_dump(mode="json")
    populations: dict[str, PopulationSummary] = {}
    for name in dict.fromkeys(row["population"] for row, _ in analysed):
        own = [row for row, _ in analysed if row["population"] == name]
        exponents = [each["exponent"] for row, each in analysed if row["population"] == name]
        sd = float(np.std(exponents, ddof=1)) if len(own) > 1 else None
        populations[name] = {
            "n": len(own),
            "exponent_mean": float(np.mean(exponents)),
            "exponent_sd": sd,
            "source": "; ".join(dict.fromkeys(row["source"] or groups.name for row in own)),
            "fit_range": settings["freq_range"],
            "scored": bool(sd) and all(_ANSWERS[row["scored"].lower()] for row in own),
        }
    features = np.array([_features(each) for _, each in analysed])
    parameters = {"n_neighbors": min(n_neighbors, len(features) - 1), "min_dist": min_dist, "random_state": seed}
    embedding: Embedding = {
        "format_version": FORMAT_VERSION,
        "umap": parameters,
        "files": [Path(each["file"]).name for _, each in analysed],
        "populations": [row["population"] for row, _ in analysed],
        "features": features.tolist(),
        "points": _fitted_umap(features, parameters).embedding_.tolist(),
    }
    manifest: Manifest = {
        "format_version": FORMAT_VERSION,
        "notice": NOTICE,
        "settings": settings,
        "populations": populations,
        "left_out": left_out,
    }
    write_json(out / "embedding.json", embedding)
    write_json(out / "manifest.json", manifest)
    return manifest


def read_groups(groups: Path) -> list[dict[str, str]]:
    rows = read_manifest(groups, _COLUMNS, required=("population",))
    seen: dict[Path, str] = {}
    for row in rows:
        if row["scored"].lower() not in _ANSWERS:
            raise InputError(f"{groups}, line {row['line']}: scored must be yes or no; got {row['scored']!r}.")
        if (first := seen.setdefault(Path(row["path"]).resolve(), row["line"])) != row["line"]:
            raise InputError(f"{groups}: lines {first} and {row['line']} name the same file. Remove one.")
    return rows


def load(reference: PathLike) -> tuple[Manifest, Embedding | None]:
    """Return the manifest and the embedding of a landscape's folder. A manifest.json alone has no embedding."""
    path = Path(reference)
    manifest = read_json(path / "manifest.json" if path.is_dir() else path, FORMAT_VERSION, ("settings", "populations"))
    for name, each in manifest["populations"].items():
        mean = each.get("exponent_mean")
        sd = each.get("exponent_sd")
        if each.get("scored") and not (isinstance(mean, int | float) and isinstance(sd, int | float) and sd > 0):
            raise InputError(
                f"{path}: population {name!r} is scored, so it needs an exponent_mean and a positive exponent_sd."
            )
    if not (path / "embedding.json").is_file():
        return cast(Manifest, manifest), None
    embedding = read_json(path / "embedding.json", FORMAT_VERSION, ("umap", "populations", "features", "points"))
    return cast(Manifest, manifest), cast(Embedding, embedding)


def place(
    reference: PathLike,
    recordings: Sequence[PathLike | Exponent],
    *,
    n_jobs: int | None = None,
    progress: Callable[[str, float], None] = lambda task, share: None,
    sfreq: float | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    variable: str | None = None,
    preprocess: str | None = None,
    bad_spans: bool | None = None,
    drift: float | None = None,
    overlap: float | None = None,
    freq_range: Sequence[float] | None = None,
    peak_width_limits: Sequence[float] | None = None,
    max_n_peaks: int | None = None,
    min_peak_height: float | None = None,
    peak_threshold: float | None = None,
    window: float | None = None,
    outlier_ratio: float | None = None,
    high_r_squared: float | None = None,
    acceptable_r_squared: float | None = None,
) -> list[Placement]:
    """Return each recording's `position` on the map, and its signed `distances` in SDs of each scored population's
    exponent.

    Args:
        reference: A landscape's folder, or its manifest.json alone.
        recordings: Files, or results of `analyze` that had the reference's settings.
        n_jobs, progress, sfreq, types, sensor, variable: As in `analyze_batch`.
        preprocess, overlap, freq_range, peak_width_limits, max_n_peaks, min_peak_height, peak_threshold, window,
        bad_spans, drift, outlier_ratio, high_r_squared, acceptable_r_squared: By default the reference's.
            Other values are refused.
    """
    asked = {key: value for key, value in locals().items() if value is not None}
    manifest, embedding = load(reference)
    chosen = ExponentSettings.parse(_OF_OLDER_REFERENCES | manifest["settings"])
    settings = chosen.model_dump(mode="json")
    _check_settings("The request", ExponentSettings.among(settings | asked).model_dump(mode="json"), settings)
    files = [each for each in recordings if not isinstance(each, dict)]
    fresh = iter(analyze_all(files, chosen, n_jobs, progress, Reading(sfreq, types, sensor, variable)))
    results = [each if isinstance(each, dict) else next(fresh) for each in recordings]
    good = [each for each in results if not each["error"]]
    for each in good:
        _check_settings(each["file"], each["settings"] | {key: settings[key] for key in _OF_OLDER_REFERENCES}, settings)

    reducer = None
    if embedding and good:
        progress("Compiling UMAP, which takes a minute or two: only its own transform gives the stored map's places", 1)
        # A pickle would break between versions and could run code. Refitting restores the neighbour search, and the
        # stored points go back in, so the reference never moves.
        reducer = _fitted_umap(np.array(embedding["features"]), embedding["umap"])
        reducer.embedding_ = np.array(embedding["points"], np.float32)
        # At the default of 5, the reference pushes a lone newcomer away from its neighbours and out to the rim.
        reducer.negative_sample_rate = 1
    scored = {name: each for name, each in manifest["populations"].items() if each.get("scored")}

    def placed(result: Exponent) -> Placement:
        if result["error"]:
            return cast(Placement, result)
        # One at a time: UMAP's transform depends on which points are passed together.
        position = reducer.transform(_features(result)[None])[0].tolist() if reducer else None
        distances = {
            name: (result["exponent"] - each["exponent_mean"]) / each["exponent_sd"] for name, each in scored.items()
        }
        return cast(Placement, {**result, "position": position, "distances": distances})

    return [placed(each) for each in results]


def _check_settings(what: str, given: dict[str, Any], settings: dict[str, Any]) -> None:
    if other := [
        f"{key} {given.get(key)} instead of {value}" for key, value in settings.items() if given.get(key) != value
    ]:
        raise InputError(
            f"{what} has other settings than the reference ({'; '.join(other)}), so the exponents cannot be compared."
        )


def _features(result: Exponent) -> np.ndarray:
    """Return the fitted log spectrum without its mean: its shape, free of the amplifier's gain and of the sampling
    rate.
    """
    fit = SpectralFit(result["offset"], 0.0, result["exponent"], result["peaks"])
    low, high = result["settings"]["freq_range"]
    shape = fit.model(np.linspace(max(low, 0.1), high, _N_FREQS))
    return (shape - shape.mean()).round(4)


def _fitted_umap(features: np.ndarray, parameters: dict[str, Any]) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from umap import UMAP

        chosen = {key: parameters[key] for key in ("n_neighbors", "min_dist", "random_state")}
        return UMAP(**chosen, n_jobs=1, init="pca").fit(features)
