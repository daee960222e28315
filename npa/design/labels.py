"""Whether a study's labels are classes at all."""

import re

from npa.design.design import Design
from npa.errors import InputError

_FEWEST_VALUES = 5
_MOST_GROUPS = 10  # that are told apart by a number
_PEOPLE_PER_CLASS = 3
_QUANTITY = re.compile(r"[<>~]?\s*[-+]?\d*[.,]?\d+\s*[^\d\s]{0,6}")


def check_labels(design: Design) -> None:
    """Refuse a label that is a measurement, such as an age, and settings about classes that the study lacks."""
    classes = design.classes
    people = design.windows.groupby("label").subject.nunique()
    numbers = sum(bool(_QUANTITY.fullmatch(label)) for label in classes) > 0.8 * len(classes)
    rare = people.median() < (_PEOPLE_PER_CLASS if numbers else 2)
    countless = numbers and design.kind.unit == "person" and len(classes) > _MOST_GROUPS
    if min(len(classes), len(design.subjects)) >= _FEWEST_VALUES and (rare or countless):
        raise InputError(
            f"The label has {len(classes)} values among {len(design.subjects)} people, like a continuous measure. To "
            "predict it as a number, set data.target to its column, which may be `label`."
        )
    if unknown := set(design.data.trim) - {label for source in design.sources for label in source.events.values()}:
        raise InputError(f"data.trim names {min(unknown)!r}; the classes are {', '.join(classes)}.")
    positive = design.data.positive
    if positive is not None and (positive not in classes or len(classes) != 2):
        raise InputError(f"data.positive must be one of two classes; got {positive!r} for {', '.join(classes)}.")
