"""A finished run with its recordings and the user's own code, for work that goes on from it."""

from collections.abc import Iterator
from contextlib import contextmanager

from npa.api.jobs import processed
from npa.api.results import Result
from npa.comparison.pipelines import FinishedRun
from npa.design.sources import find_sources
from npa.errors import InputError
from npa.machine.cache import Cache
from npa.machine.terminal import Progress
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.study.stored import StoredRun


def reopened(finished: FinishedRun, result: Result | None, trust: bool, needs_folds: bool = True) -> StoredRun:
    """Open a run. Only its `result` has the user's own code, and a resumed one lacks its folds' estimators."""
    run = result.run if result else finished.run
    if not result and run.needs_python:
        raise InputError(
            f"{finished.folder.path}: needs your own code or objects, which are not stored. "
            "In Python, give what npa.train or npa.sweep returned in place of the folder."
        )
    if result and run.model.is_estimator and needs_folds:
        _ = result.estimators  # refuses a resumed run
    stored = StoredRun(finished.folder, finished.results, run, result.function if result else None)
    if not (result or trust):
        stored.refuse_foreign_code()
    return stored


@contextmanager
def recordings_of(
    stored: StoredRun, result: Result | None, root: PathLike | None, trust: bool, progress: Progress
) -> Iterator[tuple[list[Source], Cache]]:
    """Give the run's recordings, after the user's function if it has one, and the cache to prepare them in."""
    if result and result.given:
        sources = find_sources(stored.run.data, result.given.sources)
    else:
        sources = stored.recordings(root, trust or bool(result))
    stored.check_recordings(sources)
    # Someone else's run does not get to say where files are written.
    cache = Cache(stored.run.cache.dir) if result or trust else Cache()
    with cache.scratch() as scratch:
        yield processed(stored.function, sources, scratch, progress) if stored.function else sources, cache
