"""`npa.compare`. It imports neither torch nor the training code, unless it has controls to run."""

from pathlib import Path

from npa.api.results import Comparison, Result
from npa.comparison.compare import compare_runs
from npa.comparison.pipelines import find_runs
from npa.storage.files import PathLike


def compare(
    directory: PathLike, reference: str | None = None, *, controls: bool = False, plain: bool = False
) -> Comparison:
    """Compare stored runs, from Python or from the command line. No code of theirs is run.

    Args:
        directory: A folder with runs anywhere below it.
        reference: The condition that the others are compared with. By default the plainest one.
        controls: First run the controls that the best pipeline lacks, into the folder.
        plain: First run the plain baseline, if the folder lacks it. Without these two, nothing is written.
    """
    if plain:
        from npa.api.controls import run_plain

        run_plain(comparison_of(Path(directory).expanduser(), reference, []))
    if controls:
        from npa.api.controls import run_controls

        run_controls(comparison_of(Path(directory).expanduser(), reference, []))
    return comparison_of(Path(directory).expanduser(), reference, [])


def comparison_of(folder: Path, reference: str | None, results: list[Result]) -> Comparison:
    only = {result.folder for result in results} or None
    return Comparison(**vars(compare_runs(*find_runs(folder, only), reference, folder)), runs=results)
