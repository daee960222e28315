"""From `model.context` to the neighbours that a design's windows may have."""

import math

from npa.design.design import Design
from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.windowing.blocks import find_blocks
from npa.windowing.context import NO_CONTEXT, Reach

_OF_STAGES = Reach(7, 7)  # YASA's mean spans 15 pages (Vallat and Walker 2021).
_MOST_NEIGHBOURS = 200


def reach_of(design: Design, seconds: tuple[float, float] | None) -> Reach:
    """Settle the context. It is off where all of a window's neighbours would have its class by design."""
    window = design.data.window
    if seconds is None:
        return _OF_STAGES if design.has_stages and not _why_of_one_class(design) else NO_CONTEXT
    reach = Reach(*(math.floor(each / window + 1e-6) for each in seconds))
    if any(given and not count for given, count in zip(seconds, reach, strict=True)):
        raise InputError(f"model.context must be 0 or at least a window of {window:g} s; got {list(seconds)}.")
    if sum(reach) > _MOST_NEIGHBOURS:
        raise InputError(
            f"model.context={list(seconds)} is {sum(reach)} windows of {window:g} s, and the most is "
            f"{_MOST_NEIGHBOURS}. It is given in seconds."
        )
    if any(reach) and (finding := _why_of_one_class(design)):
        warn_of(finding, window=window)
        return NO_CONTEXT
    return reach


def _why_of_one_class(design: Design) -> str | None:
    """Name the finding, if each piece of the prepared signal has a single class."""
    if design.kind.unit != "window" or any(source.label is not None for source in design.sources):
        return "context_in_files"
    for indices in design.recordings_of.values() if design.data.equal_amounts else []:
        if find_blocks(design.windows_of(indices), [design.sources[index] for index in indices], design.data):
            return "context_in_cuts"
    return None
