"""Plain arrays, gzip, and events beside a recording."""

import gzip
import zipfile

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import npa
from npa.recordings import tables
from npa.recordings.events import same_event
from npa.recordings.formats import containers

pytestmark = pytest.mark.filterwarnings("ignore")
NAMES = ["Fz", "Cz", "Pz"]
X = np.random.default_rng(0).normal(0, 5, (3, 700)).cumsum(1).round(3)


def as_hdf5(path, matlab=False, **arrays):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, values in arrays.items():
            file[name] = np.transpose(values) if matlab else values


WRITERS = {
    "v5.mat": lambda path, x: savemat(path, {"eeg": x, "times": np.arange(700.0), "note": "x"}, do_compression=True),
    "v4.mat": lambda path, x: savemat(path, {"eeg": x}, format="4"),
    "struct.mat": lambda path, x: savemat(path, {"s": {"data": x, "age": 31}}),
    "v73.mat": lambda path, x: as_hdf5(path, True, eeg=x),
    "x.h5": lambda path, x: as_hdf5(path, **{"run/eeg": x}),
    "x.npy": np.save,
    "x.npz": lambda path, x: np.savez_compressed(path, eeg=x, other=np.zeros((2, 50))),
    "x.csv": lambda path, x: np.savetxt(path, x, delimiter=","),
    "x.txt": np.savetxt,
    "x.txt.gz": np.savetxt,
    "pandas.csv": lambda path, x: pd.DataFrame(x).to_csv(path),
    "german.csv": lambda path, x: pd.DataFrame(x).to_csv(path, sep=";", decimal=",", index=False, header=False),
}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_an_array_is_read_whichever_way_it_lies(name, turned, tmp_path):
    WRITERS[name](tmp_path / name, X.T if turned else X)
    raw = npa.read(tmp_path / name, sfreq=100, channels="Fz, Cz, Pz")
    assert raw.ch_names == NAMES and raw.info["sfreq"] == 100 and np.allclose(raw.get_data() * 1e6, X)


def test_a_file_may_state_its_rate_and_names(tmp_path):
    savemat(tmp_path / "x.mat", {"data": X, "fs": 250, "chan_names": np.array(NAMES, object)})
    np.savez(tmp_path / "x.npz", data=X, sfreq=250, channels=NAMES)
    for name in ("x.mat", "x.npz"):
        raw = npa.read(tmp_path / name)
        assert raw.ch_names == NAMES and raw.info["sfreq"] == 250


def test_what_is_not_clear_is_asked_for(tmp_path):
    np.savez(path := tmp_path / "x.npz", raw=X, filtered=2 * X, square=np.eye(64))
    for given, words in [
        ({"sfreq": 100, "channels": NAMES}, r"raw \(3 x 700\); filtered.*`variable`"),
        ({"variable": "raw"}, "Give sfreq"),
        ({"variable": "square", "sfreq": 100}, "axes of square"),
        ({"variable": "raw", "sfreq": 100, "channels": NAMES[:2]}, "2 channels are named"),
        ({"variable": "lost", "sfreq": 100}, "named 'lost'"),
    ]:
        with pytest.raises(npa.InputError, match=words):
            npa.read(path, **given)
    assert np.allclose(npa.read(path, sfreq=100, variable="filt*").get_data() * 1e6, 2 * X)


@pytest.mark.parametrize("count", [10, 150])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_three_axes_are_trials(count, order, tmp_path):
    x = np.random.default_rng(0).normal(size=(count, 3, 100)).cumsum(2)
    np.save(tmp_path / "x.npy", x.transpose(order))
    (tmp_path / "y.csv").write_text("label\n" + "a\nb\n" * (count // 2))
    raw = npa.read(tmp_path / "x.npy", sfreq=100, channels=NAMES, event_file="y.csv")
    assert np.allclose(raw.get_data() * 1e6, np.hstack(x))
    assert [(each.onset, each.name) for each in npa.find_events(raw) if each.name in "ab"][:3] == [
        (0, "a"),
        (1, "b"),
        (2, "a"),
    ]


def test_trials_of_noise_need_their_axes(tmp_path):
    np.save(tmp_path / "x.npy", x := np.random.default_rng(0).normal(size=(100, 3, 120)))
    with pytest.raises(npa.InputError, match="`axes`"):
        npa.read(tmp_path / "x.npy", sfreq=100, channels=NAMES)
    raw = npa.read(tmp_path / "x.npy", sfreq=100, channels=NAMES, axes="time,channels,trials")
    assert np.allclose(raw.get_data() * 1e6, np.hstack(x.T))


def test_no_pickle_is_loaded(tmp_path):
    np.save(tmp_path / "x.npy", np.array({"data": X}))
    with pytest.raises(npa.InputError, match="pickle"):
        npa.read(tmp_path / "x.npy", sfreq=100)


def test_what_would_not_fit_is_refused_unread(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("eeg", (3, 10**12), "f4", chunks=(3, 1000))
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive, archive.open("eeg.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (3, 10**12)})
    savemat(tmp_path / "x.mat", {"s": {"data": np.zeros((3, 10**5))}}, do_compression=True)
    monkeypatch.setattr(containers, "free_host_memory", lambda: 10**6)
    for name in ("x.h5", "x.npz", "x.mat"):
        with pytest.raises(npa.InputError, match="GB of memory"):
            npa.read(tmp_path / name, sfreq=100)


def test_gzip_has_a_limit_and_must_be_whole(tmp_path, monkeypatch):
    packed = gzip.compress(pd.DataFrame(X.T, columns=NAMES).to_csv(index=False).encode())
    (path := tmp_path / "x.csv.gz").write_bytes(packed[:-99])
    with pytest.raises(npa.InputError, match="truncated gzip"):
        npa.read(path, sfreq=100)
    path.write_bytes(packed)
    monkeypatch.setattr(tables, "MOST_UNPACKED", 1000)
    with pytest.raises(npa.InputError, match="unpacks to over"):
        npa.read(path, sfreq=100)


def test_the_published_gzip_equals_its_edf(data):
    ours, theirs = (
        npa.read(data / "formats/emotiv_gzip/signal-1.csv.gz", sfreq=128),
        npa.read(data / "epilepsy/signal-1.edf"),
    )
    assert np.allclose(ours.get_data(theirs.ch_names)[:, :30000], theirs.get_data()[:, :30000], atol=1e-7)


@pytest.fixture
def late(tmp_path):
    """A recording whose first sample is number 1000."""
    mne.io.RawArray(1e-6 * X, mne.create_info(NAMES, 100, "eeg"), first_samp=1000).save(tmp_path / "a[1]_raw.fif")
    return tmp_path / "a[1]_raw.fif"


def events(raw):
    return [(round(each.onset, 6), each.name) for each in npa.find_events(raw)]


def test_mnes_events_are_found_by_name_and_count_from_the_acquisition(late):
    mne.write_events(late.with_name("a[1]-eve.fif"), np.array([[1150, 0, 1], [1400, 0, 2]]))
    assert events(npa.read(late)) == [(1.5, "1"), (4.0, "2")]
    assert len(npa.inspect(late.parent)) == 1


@pytest.mark.parametrize(
    "text",
    [
        "onset,label\n1.5,1.0\n2,\n4,2.0",
        "Onset (ms);Type\n1500;1\n4000;2",
        "time\tduration\tvalue\n1,5\tn/a\t1\n4\t0\t2",
        "sample,code\n150,1\n400,2",
        "sample,code\n1150,1\n1400,2",
    ],
)
def test_a_table_of_events(text, late):
    late.with_name("events.csv").write_text(text)
    assert events(npa.read(late, event_file="events.csv")) == [(1.5, "1"), (4.0, "2")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("onset,label\n1500,1\n4000,2", "0 of its 2 events"),
        ("when,what\n1,a", "needs a column"),
        ("onset,label\n1,a\n,b", "line 3"),
    ],
)
def test_a_table_of_events_that_cannot_be_right(text, words, late):
    late.with_name("events.csv").write_text(text)
    with pytest.raises(npa.InputError, match=words):
        npa.read(late, event_file="events.csv")


def test_names_as_gdf_and_pandas_write_them(tmp_path):
    mne.io.RawArray(1e-6 * X, mne.create_info([f"EEG:{name}" for name in NAMES], 100, "eeg")).save(
        tmp_path / "x_raw.fif"
    )
    assert list(npa.read(tmp_path / "x_raw.fif").get_montage().get_positions()["ch_pos"]) == NAMES
    assert (
        same_event("1.0", "1") and same_event("1", "1.0") and not same_event("10", "1") and not same_event("1.5", "1")
    )


def test_a_first_row_with_a_gap_is_no_header(tmp_path):
    (tmp_path / "x.csv").write_text("n/a,5,2\n" + "3,1,4\n1,5,9\n" * 20)
    x = npa.read(tmp_path / "x.csv", sfreq=100, channels=NAMES).get_data() * 1e6
    assert x.shape == (3, 41) and np.allclose(x[:, 0], [np.nan, 5, 2], equal_nan=True)
