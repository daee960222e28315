"""The headers of a study's recordings, through the cache, and which recordings are the same."""

import time
from collections.abc import Sequence

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.machine.cache import Cache
from npa.recordings.formats.integrity import first_part_of
from npa.recordings.source import Source
from npa.storage.files import file_stamp
from npa.storage.records import dumped, restored
from npa.windowing.headers import Header, header_of, same_samples

_QUICK_TO_HASH = 1 << 23  # bytes
_COARSEST_CLOCK = 2.0  # seconds, on FAT: a second write within them can leave a file's time as it is
_LONGEST_PADDING = 30.0  # seconds, an EDF record. Of two copies that differ by more, the longer is kept.


def read_header(source: Source, cache: Cache) -> Header:
    """Cached, so that a warm run opens no recording."""

    _recall_digest(source, cache)
    key = source.digest, source.context, source.reader_code, source.former_names, source.clock
    return restored(Header, cache.fetch("header", key, lambda _: dumped(header_of(source)))[1])


def _recall_digest(source: Source, cache: Cache) -> None:
    """A large recording is hashed once, and is then known by its files' paths, sizes and times."""
    if source.generated or "digest" in vars(source):
        return
    files = [each for file in source.files() for each in (file, *sorted(file.rglob("*")))]
    stamps = [file_stamp(file) for file in files]
    settled = time.time() - max(max(stamp.modified, stamp.changed) for stamp in stamps) / 1e9 > _COARSEST_CLOCK
    if settled and sum(stamp.size for stamp in stamps) > _QUICK_TO_HASH:
        key = [file.resolve() for file in files], stamps, source.options
        vars(source)["digest"] = cache.fetch("digest", key, lambda _: {"digest": source.digest})[1]["digest"]


def without_duplicates(sources: Sequence[Source], headers: Sequence[Header]) -> list[int]:
    """Indices of the recordings to keep. The same signal under two subjects or two labels is an error."""
    kept: list[int] = []

    def same(a: int, b: int) -> bool:
        return same_samples(headers[a].fingerprint, headers[b].fingerprint) or sources[a].digest == sources[b].digest

    listed = {source.path: source for source in sources if not source.generated}
    for index, source in enumerate(sources):
        if not source.generated and (first := first_part_of(source.path)) and first in listed:
            _check_alike(listed[first], source, f"{source.path} continues {first}")
            warn_of("part_of_recording", file=source.path.name, first=first.name)
            continue
        at = next((other for other in kept if same(other, index)), None)
        if at is None:
            kept.append(index)
            continue
        twin = sources[at]
        _check_alike(twin, source, f"{twin.path} and {source.path} are the same recording")
        warn_of("same_recording", first=str(twin.path), second=str(source.path))
        if headers[index].seconds > headers[at].seconds + _LONGEST_PADDING:
            kept = [*(other for other in kept if other != at), index]
    return kept


def _check_alike(first: Source, second: Source, relation: str) -> None:
    if first.subject != second.subject:
        raise InputError(f"{relation}, under subjects {first.subject} and {second.subject}. Remove one.")
    if (first.label, first.events, first.value) != (second.label, second.events, second.value):
        raise InputError(f"{relation}, with different labels. Remove one.")
