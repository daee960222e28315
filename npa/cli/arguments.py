"""The options of every command but `train`. An option that is not given keeps the default of the function behind it."""

import argparse
from pathlib import Path
from typing import Any, get_origin

from npa import __version__

_DESIGNS = ("exact", "paper", "whiten")


def make_parser(command: str | None) -> argparse.ArgumentParser:
    """Only `command` gets the options that come from a settings class, as importing those takes a moment."""
    parser = argparse.ArgumentParser(
        "npa", description="Find which EEG preprocessing and model work on new people, and use that decoder."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, group: Any = commands) -> Any:
        return group.add_parser(name, help=text, description=text, argument_default=argparse.SUPPRESS)

    add("train", "cross-validate a pipeline across subjects, or sweep several with -m")

    simulate = add("simulate", "write simulated recordings to practise on, with drift and some faults")
    simulate.add_argument("folder", type=Path, help="to write them into")
    simulate.add_argument(
        "--design",
        choices=["events", "groups", "states", "sleep"],
        help="faces and noise (default), patients, rest and task, or scored nights",
    )

    inspect = add("inspect", "show what npa reads from recordings, and where they disagree")
    inspect.add_argument(
        "paths",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="a file, a folder, or a pattern such as 'data/{label}/{subject}.mat'",
    )
    inspect.add_argument("--manifest", type=Path, metavar="OUT", help="write a manifest to train on")
    inspect.add_argument("--table", type=Path, help="a table with a row per subject, to join to the manifest")
    inspect.add_argument(
        "--key", metavar="COLUMN", help="the table's column with the subjects, where that is not clear"
    )
    inspect.add_argument("--label", metavar="COLUMN", help="the column of the table or the pattern that has the class")
    inspect.add_argument(
        "--subject", metavar="TEMPLATE", help="names the subjects, as in '{label}-{subject}' if their numbers restart"
    )
    inspect.add_argument("--channels", metavar="NAME,...", help="the channels' names, for a file that has none")
    inspect.add_argument("--axes", help="the order of an array's axes, such as time,channels,trials")
    inspect.add_argument("--event-file", metavar="TEMPLATE", help="beside each recording, such as '{stem}_events.csv'")
    inspect.add_argument("--all", dest="every", action="store_true", help="show every recording in full")

    compare = add("compare", "rank and test the runs of a folder, and write report.html and comparison.csv")
    compare.add_argument("directory", type=Path, help="a folder with runs anywhere below it")
    compare.add_argument("--no-report", dest="report", action="store_false", help="skip the page and its figures")
    compare.add_argument("--controls", action="store_true", help="first run the controls that the best pipeline lacks")
    compare.add_argument("--plain", action="store_true", help="first run the plain baseline, if the folder lacks it")
    compare.add_argument(
        "--permutations", type=int, metavar="N", help="add a permutation test, such as 199; networks are left out"
    )

    explain = add("explain", "add to the report what a decoder used: background or rhythms, where, and when")
    explain.add_argument("directory", type=Path, help="of a sweep, or of one run")
    explain.add_argument("--all", dest="every", action="store_true", help="every pipeline, not only the best")
    for each in (compare, explain):
        each.add_argument("--data-root", type=Path, help="where the recordings are, if they have moved")
        each.add_argument("--reference", help="the condition to compare with (default: raw, or the plainest present)")

    fit = add("fit", "train a run's pipeline on all of its subjects, and write that decoder to one file")
    fit.add_argument("run_dir", type=Path, metavar="RUN", help="the folder of one finished run")
    fit.add_argument("--levels", nargs="+", metavar="LEVEL", help="the values of adapt= (default: all that suit)")
    fit.add_argument("--baseline", metavar="CLASS", help="the state that a new person can always give first")
    fit.add_argument(
        "--calibration", type=float, metavar="SECONDS", help="the length of a calibration (default: the run's)"
    )
    fit.add_argument("--fold", type=int, help="train nothing, and write this fold's decoder")
    fit.add_argument("--data-root", type=Path, help="where the recordings are, if they have moved")

    calibrate = add("calibrate", "adapt a decoder to one person, from a short recording of them")
    calibrate.add_argument("decoder", type=Path, metavar="FILE", help="a decoder from `npa fit`")
    calibrate.add_argument(
        "recordings",
        nargs="*",
        default=[],
        metavar="LABEL=RECORDING",
        help="a recording with its class, which is not needed if it has events",
    )
    calibrate.add_argument("--adapt", metavar="LEVEL", help="default: the best level that the recordings allow")
    for each in (fit, calibrate):
        each.add_argument("--out", type=Path, required=True, metavar="FILE", help="such as decoder.npa")

    predict = add("predict", "apply a decoder, or the folds of a run, to new recordings of one person")
    predict.add_argument("run_dir", type=Path, metavar="FILE", help="a decoder from `npa fit`, or a run's folder")
    predict.add_argument("files", type=Path, nargs="+", metavar="RECORDING", help="the files to decode")
    predict.add_argument("--out", "--csv", type=Path, help="default: predictions.csv")
    predict.add_argument("--fold", type=int, help="of a run: use this fold's decoder, not the mean of all")
    predict.add_argument("--separate", action="store_true", help="each file is another person")
    predict.add_argument(
        "--balance",
        choices=["equal", "all"],
        help="equal: only the windows that a study scores; all, for a run: calibrate on all the signal "
        "(default: every window)",
    )

    replay = add("replay", "play recordings through a decoder as if they were live, and score what it would have done")
    live = add("live", "decode a Lab Streaming Layer stream, and publish the predictions as a stream")
    for each in (replay, live):
        each.add_argument("decoder", type=Path, metavar="FILE", help="a decoder from `npa fit` or `npa calibrate`")
        each.add_argument(
            "--step", type=float, metavar="SECONDS", help="the time between windows (default: as trained)"
        )
        each.add_argument(
            "--look-ahead",
            type=float,
            metavar="SECONDS",
            help="how long zero-phase filters wait for later samples (default: 0, and for trials 0.5)",
        )
    replay.add_argument("recordings", nargs="+", metavar="[LABEL=]RECORDING", help="labels or events give the truth")
    replay.add_argument("--out", type=Path, help="default: replay.csv, with a figure and the detections beside it")
    replay.add_argument("--threshold", type=float, help="the probability at which a class is detected (default: 0.7)")
    replay.add_argument("--dwell", type=float, metavar="SECONDS", help="how long it must stay there (default: 1)")
    replay.add_argument("--baseline", metavar="CLASS", help="the class of idle time, which is never a detection")
    live.add_argument("name", metavar="STREAM", help="the name of the EEG stream")
    live.add_argument("--markers", metavar="STREAM", help="the name of the stream of events")
    live.add_argument(
        "--channels", type=lambda text: text.split(","), metavar="NAME,...", help="if the stream lacks them"
    )
    live.add_argument("--baseline", action="store_true", help="first record a baseline, and calibrate on it")
    live.add_argument(
        "--cued", type=float, metavar="SECONDS", help="first record cued blocks or trials, and calibrate on them"
    )
    live.add_argument("--save", type=Path, metavar="FILE", help="write the calibrated decoder")
    live.add_argument("--out", metavar="NAME", help="the name of the published stream (default: STREAM-decoded)")
    live.add_argument("--log", type=Path, metavar="CSV", help="write each prediction as it comes")
    for each in (calibrate, predict, replay, live):
        each.add_argument("--interpolate", action="store_true", help="estimate a decoder's channel that is absent")
    for each in (explain, fit, calibrate, predict):
        each.add_argument("--device", choices=["auto", "cpu", "cuda"], help="default: auto, a GPU if there is one")
    for each in (compare, explain, fit, calibrate, predict, replay, live):
        each.add_argument("--trust", action="store_true", help="load a model from outside npa and braindecode")

    amplify = add("amplify", "clean and filter one recording; the filter's JSON goes beside the output")
    amplify.add_argument("source", type=Path, metavar="IN", help="the recording")
    amplify.add_argument("out", type=Path, metavar="OUT", help="ends in .fif, .edf, .vhdr or .set")
    amplify.add_argument("--report", action="store_true", help="write a page of figures beside the output")
    amplify.add_argument("--preprocess", dest="condition", help="a condition of `npa train` (default: npa)")
    amplify.add_argument("--time-varying", action="store_true", help="refit in sliding windows")
    amplify.add_argument("--fit-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="of the spectral fit, in Hz")
    amplify.add_argument("--no-blinks", dest="blinks", action="store_false", help="do not remove blinks")
    amplify.add_argument("--no-line-noise", dest="line_noise", action="store_false", help="do not remove line noise")
    amplify.add_argument("--reference", choices=["average"], help="re-reference the channels")
    amplify.add_argument(
        "--interpolate",
        dest="bad_channels",
        action="store_const",
        const="interpolate",
        help="replace flat, noisy and marked channels",
    )

    stream = add("stream", "amplify a Lab Streaming Layer stream in real time")
    stream.add_argument("name", help="the name of the EEG stream")
    stream.add_argument("--out", help="name of the published stream (default: NAME-npa)")
    stream.add_argument("--calibration", type=float, help="seconds to fit the filter on (default: 30)")
    stream.add_argument("--refresh", type=float, help="refit every so many seconds")
    for each in (stream, live):
        each.add_argument("--type", dest="kind", help="the stream's type, if several have its name (default: EEG)")
        each.add_argument("--duration", type=float, help="stop after so many seconds")
        each.add_argument("--timeout", type=float, help="seconds to wait for the stream (default: 10)")
    for each in (amplify, stream):
        each.add_argument("--drift", type=float, help="corner of the high-pass in Hz (default: 0.5); 0 for none")
        each.add_argument(
            "--design",
            choices=(*_DESIGNS, "spatial") if each is amplify else _DESIGNS,
            help="of the filter (default: exact)",
        )
        each.add_argument("--per-channel", action="store_true", help="one fit and kernel per channel")

    analyze = add("analyze", "fit the aperiodic exponent of each recording")
    analyze.add_argument("files", type=Path, nargs="+", help="the recordings")
    analyze.add_argument("--csv", type=Path, help="write a row per recording to this file")

    spectral = add("spectral", "report band power, fits and asymmetry of one recording, or of eyes open and closed")
    spectral.add_argument("file", type=Path, nargs="?", default=None, help="one recording, in place of --eo and --ec")
    spectral.add_argument("--eo", type=Path, help="eyes open")
    spectral.add_argument("--ec", type=Path, help="eyes closed")

    envelopes = add("envelopes", "measure the envelope coupling between all channels in a band")
    envelopes.add_argument("file", type=Path, help="the recording")
    envelopes.add_argument("--band", help="a name such as alpha (default), or LOW-HIGH in Hz")
    envelopes.add_argument("--measure", choices=["orthogonal", "aec", "esc"], help="default: orthogonal")
    envelopes.add_argument("--preprocess", help="a condition of `npa train` (default: raw)")

    steps = add("landscape", "map the exponents of populations, and place new recordings").add_subparsers(
        dest="subcommand", required=True
    )
    build = add("build", "make a reference from a CSV of file and population", steps)
    build.add_argument("groups", type=Path, help="a CSV file with the columns file and population")
    build.add_argument("--n-neighbors", type=int, help="UMAP's (default: 15)")
    build.add_argument("--min-dist", type=float, help="UMAP's (default: 0.1)")
    build.add_argument("--seed", type=int, help="of UMAP's random numbers")
    place = add("place", "put recordings on a reference, or score them against its manifest.json alone", steps)
    place.add_argument("reference", type=Path, help="a landscape's folder, or its manifest.json")
    place.add_argument("files", type=Path, nargs="+", help="the recordings")

    add("doctor", "check this machine, its cache and each of its devices, in about a minute")

    cache = add("cache", "show, shrink or clear the cache of prepared recordings")
    cache.add_argument("--dir", dest="folder", type=Path, help="default: $NPA_CACHE, or ~/.cache/npa")
    cache.add_argument("--max-gb", type=float, help="remove the entries used longest ago, down to this size")
    cache.add_argument(
        "--clear", dest="max_gb", action="store_const", const=0.0, help="remove every entry that no job uses"
    )

    for each in (spectral, envelopes, build, place):
        each.add_argument("--out", type=Path, required=True, help="the folder to write into")
    for each in (amplify, fit, calibrate, predict, replay, live, build):
        each.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    for each in (inspect, amplify, live):
        each.add_argument("--units", help="V, mV, uV or nV, where the file does not say or is wrong")
    for each in (inspect, amplify, analyze, spectral, envelopes, build, place):
        each.add_argument("--types", type=_types, metavar="NAME=TYPE,...", help="channel types, as in X1=eeg,G*=ecog")
        each.add_argument("--sensor", help="eeg, ecog, seeg, dbs, mag or grad, where there are several")
        each.add_argument("--variable", help="the array or XDF stream that is the signal, where several could be")
    for each in (inspect, amplify, calibrate, predict, replay, analyze, spectral, envelopes, build, place):
        each.add_argument("--sfreq", type=float, help="the sampling rate in Hz, for a file that does not state it")
    for each in (amplify, analyze, spectral, envelopes, build, place):
        text = "do not look for saturation, flat segments, steps and glitches"
        each.add_argument("--no-bad-spans", dest="bad_spans", action="store_false", help=text)
    for each in (analyze, build, place):
        each.add_argument("--jobs", dest="n_jobs", type=int, help="default: all cores")
    if command in ("analyze", "spectral", "landscape"):
        from npa.analysis.settings import ExponentSettings, SpectralSettings

        _add_settings(spectral, SpectralSettings)
        for each in (analyze, build, place):
            _add_settings(each, ExponentSettings)
    return parser


def _types(text: str) -> dict[str, str]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    if not all(name and kind for name, _, kind in pairs):
        raise argparse.ArgumentTypeError(f"expected NAME=TYPE,...; got {text!r}")
    return {name.strip(): kind.strip() for name, _, kind in pairs}


def _add_settings(parser: argparse.ArgumentParser, settings: Any) -> None:
    """Values stay text here; the settings class converts and checks them."""
    for name, field in settings.model_fields.items():
        if name == "bad_spans":  # has a flag of its own
            continue
        counts: dict[Any, Any] = {tuple: 2, list: "+", dict: "+"}
        count = counts.get(get_origin(field.annotation))
        default = (
            ""
            if isinstance(field.default, dict)
            else f"(default: {' '.join(map(str, field.default)) if count else field.default})"
        )
        text = f"{field.description or ''} {default}".strip()
        parser.add_argument("--" + name.replace("_", "-"), nargs=count, metavar="X", help=text)
