"""Standard names for channels. What a name means can depend on the others in its file."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import mne

MONTAGES = ("colin27_1005", "biosemi128", "biosemi256", "GSN-HydroCel-129", "GSN-HydroCel-257")
EARS = ("A1", "A2", "M1", "M2")

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_PREFIX = re.compile(r"^(eeg|raw|pol)[\s._:-]+", re.IGNORECASE)
_REFERENCE = re.compile(
    r"\s*[-:_/ ]\s*(v?ref\d?|l[em]|r[em]|ar|avg?|car|[am]1[+/]?[am]2|[am](12|[12])|g2)$", re.IGNORECASE
)
_MASTOIDS = {"A1": "M1", "A2": "M2"}
_REFERENCES = {  # under their usual spellings
    r"v?ref\d?|g2": "",
    r"le|[am]1[+/]?[am]2|[am]12": "linked ears",
    r"ar|avg?|car": "average",
    r"[am]1|lm": "M1",
    r"[am]2|r[em]": "M2",
}
_NOT_SHAFTS = re.compile(
    r"|exg|aux|dc|bip|misc|e[mcko]g|sti|stim|ch|chan|channel|eeg|erg|gsr|din|[ad]|x", re.IGNORECASE
)
_SCALP_ROWS = ("AF", "F", "FC", "C", "CP", "P", "PO", "T")
_FEWEST_CONTACTS = 4
_BANK = 32  # BioSemi's and EGI's electrodes are numbered as contacts are, but in larger sets


@cache
def montage(name: str) -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage(name)


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in montage(MONTAGES[0]).ch_names} | _OLD_NAMES


def bare_name(name: str) -> str:
    return _PREFIX.sub("", name.strip()).strip(". ")


def is_site(name: str) -> bool:
    """Whether `name` is a place on the scalp, or two of them."""
    return all(end.upper() in _spellings() for end in name.split("-"))


def standard_name(name: str) -> str:
    """`EEG Fp1-Ref`, `FP1` and `Fp1.` become `Fp1`, and `T3` becomes `T7`. Other names are only trimmed."""
    bare = bare_name(name)
    site = _REFERENCE.sub("", bare).upper()
    if site in EARS and site != bare.upper() and bare[-2:].upper() in EARS:
        return bare.upper()  # one ear against the other
    if site in _spellings():
        return _spellings()[site]
    ends = bare.upper().split("-")
    if len(ends) == 2 and all(end in _spellings() for end in ends):
        return "-".join(_spellings()[end] for end in ends)
    return name.strip()


class Derivation(NamedTuple):
    """An electrode, and what it was recorded against. The `reference` is empty where the name does not say."""

    electrode: str
    reference: str = ""

    def __str__(self) -> str:
        return "-".join(filter(None, self))


def derivation(name: str) -> Derivation:
    """Split `EEG C3-A2` into C3 and M2. An ear counts as the mastoid beside it, as laboratories use both names."""
    found = re.fullmatch(r"([a-z]+\d*)\s*[-:_/ ]\s*(\S.*)", bare_name(name), re.IGNORECASE)
    if not found or not is_site(found[1]):
        return Derivation(_MASTOIDS.get(standard_name(name), standard_name(name)))
    named = (reference for pattern, reference in _REFERENCES.items() if re.fullmatch(pattern, found[2], re.IGNORECASE))
    electrode = standard_name(found[1])
    return Derivation(_MASTOIDS.get(electrode, electrode), next(named, standard_name(found[2])))


def standard_names(names: Sequence[str]) -> list[str]:
    """Standardise `names`, without a reference that most names end in. Contacts and would-be twins keep theirs."""
    splits = {name: re.fullmatch(r"([a-z]+\d*)\s*[-:_/]\s*(\S.*)", bare_name(name), re.IGNORECASE) for name in names}
    pairs = {name: (found[1], found[2].upper()) for name, found in splits.items() if found and is_site(found[1])}
    ends = Counter(end for _, end in pairs.values())
    common = {end for end, count in ends.items() if count >= 2 and count > 2 / 3 * len(pairs)}
    deep = contacts(names)
    wanted = []
    for name in names:
        if name in deep:
            wanted.append(name.strip())
        else:
            wanted.append(standard_name(pairs[name][0] if name in pairs and pairs[name][1] in common else name))
    counts = Counter(wanted)
    return [new if counts[new] == 1 else old for old, new in zip(names, wanted, strict=True)]


def contacts(names: Sequence[str]) -> set[str]:
    """Return the names that count along a depth electrode or a grid, such as T1 to T8."""
    shafts: dict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        if found := re.fullmatch(r"([a-z']*)[ _]?(\d+)", _REFERENCE.sub("", bare_name(name)), re.IGNORECASE):
            shafts[found[1].upper()][int(found[2])] = name
    on_scalp = any(re.fullmatch(r"[A-Z]+p?z|Fp[12]", standard_name(name)) for name in names)
    counted = {
        shaft: numbers
        for shaft, numbers in shafts.items()
        if set(range(1, _FEWEST_CONTACTS + 1)) <= set(numbers) and len(numbers) < _BANK
    }
    found_contacts: set[str] = set()
    for shaft, numbers in counted.items():
        if shaft in _SCALP_ROWS:  # no cap has both T3 and T7, which are one place
            is_shaft = not on_scalp or max(numbers) > 10 or (shaft == "T" and 7 in numbers)
        elif _NOT_SHAFTS.fullmatch(shaft):
            is_shaft = len(shaft) == 1 and len(counted) > 1 and not on_scalp
        else:
            is_shaft = True
        found_contacts |= set(numbers.values()) if is_shaft else set()
    return found_contacts
