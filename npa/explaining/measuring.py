"""The explanations that need each held-out person's unmixed channels, measured in one pass over the people."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from npa.explaining import shares
from npa.explaining.patterns import observed, patterns_of
from npa.explaining.people import HeldOutPerson, for_each_person
from npa.explaining.reopened import Reopened
from npa.explaining.time_course import time_courses, trials_of
from npa.machine.devices import own_generators
from npa.study.explanations import Explanation, Shares


@own_generators()
def measure(reopened: Reopened, wanted: Collection[Explanation]) -> None:
    """Store those of "shares", "patterns" and "time_course" that are `wanted`, and that suit the design."""
    stored, design = reopened.stored, reopened.study.design
    save = stored.folder.save_explanation
    within_people = design.kind.unit == "window"
    works: dict[Explanation, Callable[[HeldOutPerson], Any]] = {}
    if "shares" in wanted and (obstacle := shares.obstacle(stored)):
        save("shares", Shares(obstacle=obstacle, separations={}))
    elif "shares" in wanted:
        works["shares"] = shares.separations if within_people else shares.person_cells
    if "patterns" in wanted:
        works["patterns"] = observed
    if "time_course" in wanted and design.kind.event_locked:
        works["time_course"] = trials_of
    if not works:
        return
    people = for_each_person(reopened, "Explaining", lambda each: {name: work(each) for name, work in works.items()})
    found = {name: [person[name] for person in people] for name in works}
    if "patterns" in found:
        save("patterns", patterns_of(design, found["patterns"]))
    if "time_course" in found:
        reopened.progress("Decoding over time", 0)
        save("time_course", time_courses(design, found["time_course"], stored.run.seed))
    if "shares" in found:
        separations = found["shares"]
        if not within_people:
            work = partial(shares.separations, between=(between := shares.contrast_between(separations)))
            separations = for_each_person(reopened, "Making the spectra alike", work) if between else []
        save("shares", shares.summed_up(separations))
