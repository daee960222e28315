"""Files as other programs write them, each from its format's own description. Signals are in µV at 128 Hz."""

import struct
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
from scipy.io import savemat

import npa
from tests.files import microvolts

NAMES = ["C3", "C4", "O1", "O2"]
RATE = 128


def as_raw(x, names=NAMES):
    return mne.io.RawArray(1e-6 * x, mne.create_info(list(names), RATE, "eeg"))


def with_rhythm(x, row, start=0.0, seconds=None):
    """Add 10 Hz to one channel, in place."""
    part = x[row, round(start * RATE) :][: round(seconds * RATE) if seconds else None]
    part += 3 * x.std() * np.sin(2 * np.pi * 10 * np.arange(len(part)) / RATE)
    return x


def cued(seed, codes=("1", "2"), n_chans=4):
    """Give a signal and its events (seconds, code). Each code has 2 s of rhythm on a channel of its own."""
    order = np.random.default_rng(seed).permutation(len(codes) * 6) % len(codes)
    x = microvolts(n_chans, 3 * len(order) + 2, seed=seed)
    for at, kind in enumerate(order):
        with_rhythm(x, kind, 1 + 3 * at, 2)
    return x, [(1.0 + 3 * at, codes[kind]) for at, kind in enumerate(order)]


def annotated(x, events, names=NAMES, seconds=0.0):
    onsets, texts = zip(*events, strict=True)
    return as_raw(x, names).set_annotations(mne.Annotations(onsets, seconds, texts))


def study(data, settings=None, **more):
    choices = {"preprocess": "bandpass", "model": "bandpower", "progress": False} | more
    return npa.train(data, settings={"folds.workers": 1} | (settings or {}), **choices)


def _records(**fields):
    return np.rec.fromarrays([np.array(values, object) for values in fields.values()], names=list(fields))


def eeglab(path, x, events=(), names=NAMES, types=None, tmin=0.0, fdt=None):
    """With `x` as (channels, time, trials), the seconds of `events` count through the trials in a row."""
    content = {"nbchan": len(x), "pnts": x.shape[1], "trials": x.shape[2] if x.ndim == 3 else 1, "srate": float(RATE)}
    content |= {"xmin": tmin, "xmax": tmin + (x.shape[1] - 1) / RATE, "data": fdt or x.astype("f4")}
    content["chanlocs"] = _records(labels=names, type=types or [""] * len(x))
    latencies = [1.0 + seconds * RATE for seconds, _ in events]
    content["event"] = _records(type=[code for _, code in events], latency=latencies) if events else []
    if fdt:
        x.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    savemat(path, {"EEG": content}, appendmat=False)
    return path


def xdf(path, streams):
    """Each stream is a dict of `name`, `type`, `rate`, `times`, `rows` and perhaps `channels` as (label, type)."""
    chunks = [(1, b"<info><version>1.0</version></info>")]
    for number, stream in enumerate(streams, 1):
        rows, identity = stream["rows"], number.to_bytes(4, "little")
        is_text = isinstance(rows[0][0], str)
        fields = {"name": stream["name"], "type": stream["type"], "nominal_srate": stream["rate"]}
        fields |= {"channel_count": len(rows[0]), "channel_format": "string" if is_text else "double64"}
        listed = "".join(
            f"<channel><label>{label}</label><type>{kind}</type></channel>"
            for label, kind in stream.get("channels", [])
        )
        header = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        chunks.append((2, identity + f"<info>{header}<desc><channels>{listed}</channels></desc></info>".encode()))
        body = [identity, struct.pack("<BI", 4, len(rows))]
        for time, row in zip(stream["times"], rows, strict=True):
            body.append(struct.pack("<Bd", 8, 100 + time))
            body += [struct.pack("<BB", 1, len(v)) + v.encode() if is_text else struct.pack("<d", v) for v in row]
        chunks.append((3, b"".join(body)))
    path.write_bytes(b"XDF:" + b"".join(struct.pack("<BIH", 4, len(body) + 2, tag) + body for tag, body in chunks))
    return path


def eeg_stream(x, name="amp", names=NAMES, types=None):
    channels = list(zip(names, types or ["EEG"] * len(x), strict=True))
    times = np.arange(x.shape[1]) / RATE
    return {"name": name, "type": "EEG", "rate": RATE, "times": times, "rows": x.T, "channels": channels}


def markers(times, rows, rate=0):
    return {"name": "task", "type": "Markers", "rate": rate, "times": times, "rows": rows}


def gdf(path, x, events=(), unit="uV", per_microvolt=1.0, code=None):
    """Version 1, or with a unit's `code` version 2. The samples are int32 of 1 nV."""
    count, seconds = len(x), x.shape[1] // RATE
    fixed = bytearray(256)
    fixed[:8] = b"GDF 1.25" if code is None else b"GDF 2.20"
    fixed[8:11] = b"X X"
    fixed[236:256] = struct.pack("<qIII", seconds, 1, 1, count)
    if code is None:
        fixed[168:192] = b"2021030412000000" + struct.pack("<q", 256 * (count + 1))
        units = unit.encode("latin-1").ljust(8) * count
    else:
        fixed[184:186] = struct.pack("<H", count + 1)
        units = unit.encode("latin-1").ljust(6) * count + struct.pack("<H", code) * count
    limits = np.repeat([-1e3 * per_microvolt, 1e3 * per_microvolt], count).astype("<f8").tobytes()
    limits += np.repeat([-(10**6), 10**6], count).astype("<i8" if code is None else "<f8").tobytes()
    labels = "".join(name.ljust(16) for name in NAMES).encode()
    formats = np.repeat([RATE, 5], count).astype("<u4").tobytes()
    header = fixed + labels + bytes(80 * count) + units + limits + bytes(80 * count) + formats + bytes(32 * count)
    samples = np.round(1e3 * x).astype("<i4").reshape(count, seconds, RATE).transpose(1, 0, 2).tobytes()
    if code is None:
        table = b"\1" + RATE.to_bytes(3, "little") + struct.pack("<I", len(events))
    else:
        table = b"\1" + len(events).to_bytes(3, "little") + struct.pack("<f", RATE)
    table += np.array([1 + time * RATE for time, _ in events], "<u4").tobytes()
    path.write_bytes(header + samples + table + np.array([int(name) for _, name in events], "<u2").tobytes())
    return path


def egi_raw(path, x, events):
    """EGI's simple binary of floats. Each code has a channel that is 1 at its events."""
    codes = sorted({code for _, code in events})
    lines = np.zeros((len(codes), x.shape[1]))
    for time, code in events:
        lines[codes.index(code), round(time * RATE)] = 1
    header = struct.pack(">i6hi5hih", 4, 2021, 3, 4, 12, 0, 0, 0, RATE, len(x), 1, 0, 0, x.shape[1], len(codes))
    path.write_bytes(header + "".join(codes).encode() + np.vstack([x, lines]).T.astype(">f4").tobytes())
    return path


def mff(path, x, events):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    start = datetime(2021, 3, 4, tzinfo=UTC)
    writer = Writer(str(path))
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    block = BinWriter(RATE)
    block.add_block(x.astype("f4"))
    writer.addbin(block)
    track = [{"beginTime": start + timedelta(seconds=time), "duration": 1, "code": code} for time, code in events]
    writer.addxml("eventTrack", filename="Events_cues.xml", name="cues", trackType="EVNT", events=track)
    writer.write()
    return path


def persyst(path, x, events=(), named=None):
    np.round(100 * x.T).astype("<i4").tofile(path.with_suffix(".dat"))
    lines = ["[FileInfo]", f"File={named or path.stem + '.dat'}", "FileType=Interleaved", f"SamplingRate={RATE}"]
    lines += ["HeaderLength=0", "Calibration=0.01", f"WaveformCount={len(x)}", "DataType=7", "[ChannelMap]"]
    lines += [f"{name}={number}" for number, name in enumerate(NAMES, 1)]
    lines += ["[Patient]", "Sex=", "Hand=", "BirthDate=02/03/80", "TestDate=03/04/2021", "TestTime=09:00:00"]
    path.write_text("\n".join([*lines, "[Comments]", *(f"{time},0,0,100,{code}" for time, code in events), ""]))
    return path


def openvibe(path, x, events):
    rows = [[f"Time:{RATE}Hz", "Epoch", *NAMES, "Event Id", "Event Date", "Event Duration"]]
    for sample, values in enumerate(x.T):
        own = [(code, f"{time:.6f}", "0") for time, code in events if int(time * RATE) == sample]
        listed = [":".join(parts) for parts in zip(*own, strict=True)] or [""] * 3
        rows.append([f"{sample / RATE:.7f}", str(sample // 16), *map("{:.3f}".format, values), *listed])
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path
