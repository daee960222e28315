"""Runs the studies of docs/results.md, and remakes that page's tables and every figure of the docs.

Finished studies in the folder are kept. After a change to the code, delete it first.
"""

import argparse
import os
import re
import warnings
from pathlib import Path

import mne

from benchmarks import figures, studies
from benchmarks.tables import all_tables
from npa.storage import write_text

_DOCS = Path(__file__).parents[1] / "docs"


def with_tables(page: str, tables: dict[str, list[str]]) -> str:
    """Each table goes after the comment with its name, in place of the one that is there."""
    for name, lines in tables.items():
        marker = f"<!-- table: {name} -->\n"
        before, after = page.split(marker)
        page = before + marker + "\n" + "\n".join(lines) + "\n" + re.sub(r"\A\n(\|.*\n)+", "", after)
    return page


def main() -> None:
    parser = argparse.ArgumentParser("scripts/results", description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("NPA_TEST_DATA", "../shared/data"))
    parser.add_argument("--folder", type=Path, default="runs/results")
    options = parser.parse_args()
    if missing := [name for name in ("eegmat", "eegmmidb", "muse_n170", "p300") if not (options.data / name).is_dir()]:
        parser.error(f"{options.data} has no folder {', '.join(missing)}; give --data")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    for name in (*studies.SWEEPS, *studies.TRIALS):
        if not (options.folder / f"{name}.json").exists():
            print(f"Running {name}", flush=True)
            studies.run(name, options.data.resolve(), options.folder)
    page = _DOCS / "results.md"
    write_text(page, with_tables(page.read_text(encoding="utf-8"), all_tables(options.folder)))
    figures.draw_studies(options.folder, options.data, _DOCS / "figures")
    figures.photograph_tutorial(_DOCS / "tutorial.md", _DOCS / "figures")
    print(f"Remade {page} and the figures. Check the page's sentences against its tables.")


if __name__ == "__main__":
    main()
