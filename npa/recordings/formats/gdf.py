"""GDF. MNE reads the samples; most of the units and the code for a break need more."""

import struct
from pathlib import Path

import mne
import numpy as np

from npa.recordings.channels.units import assumed_scale, volts_per

_NEW_SEGMENT = str(0x7FFE)
_VOLTS = 4256  # A unit's code is that of its base, plus one of these for its prefix.
_PREFIXES = {0: 1.0, 16: 1e-1, 17: 1e-2, 18: 1e-3, 19: 1e-6, 20: 1e-9, 21: 1e-12}
_CODES_KNOWN_TO_MNE = {_VOLTS + 18: 1e-3, _VOLTS + 19: 1e-6}


def read_gdf(path: Path, mend_units: bool) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_gdf(path)
    if _NEW_SEGMENT in raw.annotations.description:
        raw.annotations.rename({_NEW_SEGMENT: "boundary"})
    if not mend_units:
        return raw
    units = _units(path)
    signals = [row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"]
    unknown = [row for row in signals if units[row][0] is None]
    assumed = assumed_scale(raw.get_data(unknown), path.name) if unknown else 1.0
    for row in signals:
        stated, applied = units[row]
        if (factor := (stated or assumed) / applied) != 1:
            raw.load_data()[row] = raw.get_data([row]) * factor
    return raw


def _units(path: Path) -> list[tuple[float | None, float]]:
    """Give each channel's volts per unit as the header states them, and as MNE has taken them."""
    with path.open("rb") as file:
        fixed = file.read(256)
        (count,) = struct.unpack("<H", fixed[252:254])
        has_codes = float(fixed[4:8]) >= 1.9
        file.seek(256 + (16 + 80) * count)  # past the labels and the transducers
        texts = [file.read(6 if has_codes else 8).split(b"\0")[0].decode("latin-1").strip() for _ in range(count)]
        if not has_codes:
            return [(volts_per(text), 1e-6 if text.startswith("uV") else 1.0) for text in texts]
        codes = np.frombuffer(file.read(2 * count), "<u2").tolist()
    return [
        (_PREFIXES.get(code - _VOLTS) or volts_per(text), _CODES_KNOWN_TO_MNE.get(code, 1.0))
        for code, text in zip(codes, texts, strict=True)
    ]
