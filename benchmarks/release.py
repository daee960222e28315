"""The last release, from this checkout's history, and the figures that its own benchmark gives on this machine."""

import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

RELEASE = "ec7659e"


def unpacked(scratch: Path) -> Path:
    """Give a folder with the release's files. An interpreter that starts there imports the release."""
    folder = scratch / RELEASE
    if not folder.exists():
        archive = scratch / f"{RELEASE}.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=Path(__file__).parents[1], check=True)
        shutil.unpack_archive(archive, folder)
    return folder


def released_lines(names: Sequence[str], options: Sequence[str], scratch: Path) -> list[str]:
    """Run those of the benchmarks `names` that the release has, and give the lines of its table."""
    folder = unpacked(scratch)
    command = [sys.executable, "-m", "benchmarks"]
    usage = subprocess.run([*command, "--help"], cwd=folder, check=True, capture_output=True, text=True).stdout
    known = re.findall(r"\w+", usage.partition("any of")[2].partition("(default")[0])
    if not (common := [name for name in names if name in known]):
        return []
    done = subprocess.run([*command, *common, *options], cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout.splitlines()


def beside(line: str, released: Sequence[str]) -> str:
    """Add the release's figures to a `line` of the table or of the list, if it measured the same."""
    twin = next((each for each in released if _subject(each) == _subject(line)), None)
    if line.startswith("|"):
        return f"{line} {twin.split('|')[3].strip() if twin else ''} |"
    return f"{line}. At {RELEASE}: {twin.rpartition(': ')[2]}" if twin else line


def _subject(line: str) -> str:
    """Say what a line is about: a row's work and peer, or the words ahead of an item's figures."""
    return "|".join(line.split("|")[:3]) if line.startswith("|") else line.rpartition(": ")[0]
