"""Runs the studies behind the docs, and remakes their tables and figures.

Finished studies in the folder are kept. After a change to the code, delete it first.
"""

import argparse
import os
import re
import warnings
from pathlib import Path

import mne

from benchmarks import figures, studies
from benchmarks.tables import table
from npa.storage.files import write_text

_DOCS = Path(__file__).parents[1] / "docs"
_OF_VALIDITY = ("null_designs", "error_rates", "number_error_rates", "permutation_error_rates")
_FURTHER_TABLES = {"imagery": ["field"]}
_LARGE_SETS = {
    "imagery": ["imagery"],
    "filters": ["imagery", "graz", "dreams"],
    "filters_of_numbers": ["infants", "anaesthesia"],
    "levels_of_trials": ["graz"],
    "numbers": ["infants", "anaesthesia"],
    "shares": ["imagery", "graz", "dreams", "infants", "anaesthesia"],
    "unseen": ["graz"],
    "networks": ["imagery", "graz", "dreams"],
    "against_plain": ["imagery", "graz", "dreams"],
}
_NEEDED = ("eegmat", "eegmmidb", "muse_n170", "p300", "ssvep", "adhd", "epilepsy")


def with_table(page: str, name: str, lines: list[str]) -> str:
    """The table goes after the comment with its name, in place of the one that is there."""
    marker = f"<!-- table: {name} -->\n"
    before, after = page.split(marker)
    return before + marker + "\n" + "\n".join(lines) + "\n" + re.sub(r"\A\n(\|.*\n)+", "", after)


def main() -> None:
    names = [*studies.SWEEPS, *studies.TRIALS, "pictures"]
    parser = argparse.ArgumentParser("scripts/results", description=__doc__)
    parser.add_argument("only", nargs="*", metavar="NAME", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument("--data", type=Path, default=os.environ.get("NPA_TEST_DATA", "../shared/data"))
    parser.add_argument("--folder", type=Path, default="runs/results")
    options = parser.parse_args()
    if unknown := set(options.only) - set(names):
        parser.error(f"there is no study {min(unknown)}")
    needed = [*_NEEDED, *(each for name in options.only or names for each in _LARGE_SETS.get(name, []))]
    if missing := [name for name in dict.fromkeys(needed) if not (options.data / name).is_dir()]:
        parser.error(f"{options.data} has no folder {', '.join(missing)}; give --data")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    out = _DOCS / "figures"
    for name in options.only or names:
        print(f"Making {name}", flush=True)
        if name == "pictures":
            figures.draw_examples(options.data, out)
            figures.draw_replay(_DOCS, out)
            figures.photograph_reports(_DOCS, out)
            continue
        if not (options.folder / f"{name}.json").exists():
            studies.run(name, options.data.resolve(), options.folder)
        page = _DOCS / "explanation" / ("validity.md" if name in _OF_VALIDITY else "results.md")
        for title in (name, *_FURTHER_TABLES.get(name, ())):
            write_text(page, with_table(page.read_text(encoding="utf-8"), title, table(title, options.folder)))
        figures.draw_study(name, options.folder, out)
    print(f"Remade the tables and figures in {_DOCS}. Check the pages' sentences against them.")


if __name__ == "__main__":
    main()
