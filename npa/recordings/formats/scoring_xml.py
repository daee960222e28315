"""Scored nights in XML, as the National Sleep Research Resource (NSRR) and Compumedics' Profusion save them."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from npa.errors import InputError
from npa.recordings.events import Event
from npa.recordings.formats.pages import runs_of
from npa.recordings.tables import decode

MOST_BYTES = 20_000_000


def is_xml(file: Path) -> bool:
    with file.open("rb") as opened:
        start = opened.read(200).replace(b"\0", b"")
    return file.suffix.lower() == ".xml" or bool(re.match(rb"(?i)\W*<(\?xml|PSGAnnotation|CMPStudyConfig)", start))


def read_scoring(file: Path, page_seconds: float | None) -> list[Event]:
    """Give the stages and the other scored events, at their times on the recording's clock."""
    root = _parsed(file)
    events = []
    for scored in root.iter("scoredevent"):
        # NSRR's concepts are a name and a code, as in `Wake|0`.
        name = (scored.findtext("eventconcept") or scored.findtext("name") or "").partition("|")[0].strip()
        if name and name.casefold() != "recording start time":
            events.append(Event(_seconds(scored, "Start", file), _seconds(scored, "Duration", file, "0"), name))
    if stages := [(stage.text or "").strip() for stage in root.iter("sleepstage")]:
        stated = _seconds(root, "EpochLength", file, "0")
        if stated and page_seconds and stated != page_seconds:
            raise InputError(f"{file}: states pages of {stated:g} s, and page_seconds is {page_seconds:g}. Remove it.")
        if not (seconds := stated or page_seconds):
            raise InputError(f"{file}: its XML has {len(stages)} pages and no EpochLength. State it as page_seconds.")
        events += runs_of(enumerate(stages), seconds)
    if not events:
        raise InputError(
            f"{file}: is XML without a ScoredEvent or a SleepStage. npa reads NSRR's and Profusion's; export any other "
            "as EDF+ or as a table."
        )
    return events


def _parsed(file: Path) -> Element:
    """Parse it without entities. The tags come back in lower case, and without their namespace."""
    if file.stat().st_size > MOST_BYTES or len(text := decode(file)) > MOST_BYTES:
        raise InputError(f"{file}: is over {MOST_BYTES / 1e6:g} MB of XML, far more than a night's scoring. Check it.")
    try:
        root = fromstring(re.sub(r"\A\s*<\?xml.*?\?>", "", text, flags=re.DOTALL))
    except DefusedXmlException as error:
        raise InputError(
            f"{file}: its XML declares entities, which npa does not expand. Remove the DOCTYPE."
        ) from error
    except ParseError as error:
        raise InputError(f"{file}: is not whole, well-formed XML ({error}). Export or copy it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _seconds(parent: Element, tag: str, file: Path, absent: str = "") -> float:
    text = (parent.findtext(tag.lower()) or "").strip() or absent
    try:
        if 0 <= (seconds := float(text.replace(",", "."))) < math.inf:
            return seconds
    except ValueError:
        pass
    raise InputError(f"{file}: its XML has the {tag} {text!r}, which is no time in seconds. Correct it.")
