"""A decoder takes a recording in any form, and finds its own channels, rate and unit in it."""

import mne
import numpy as np
import pytest

import npa
from tests.people import as_files, cued, eyes, probabilities, state, study, trials
from tests.signals import NAMES

MASTOIDS = ["C3-M2", "C4-M1", "O1-M2"]


def fitted(recordings, settings=None, **given):
    return npa.fit(study(recordings, settings, adapt="none", **given), fold=0)


@pytest.fixture(scope="module")
def decoder():
    return fitted(eyes(), model="tangent")


def assert_same(table, expected, atol=1e-5):
    np.testing.assert_allclose(probabilities(table), probabilities(expected), atol=atol)


def test_a_path_a_raw_and_a_recording_give_the_same(decoder, tmp_path):
    raw = state(9, "closed")
    npa.write(raw, tmp_path / "new.fif")
    expected = decoder.predict(raw)
    assert expected.onset.tolist() == list(range(0, 24, 2)) and (expected.predicted == "closed").all()
    for given in (tmp_path / "new.fif", str(tmp_path / "new.fif"), npa.Recording(raw, "new", label="anything")):
        assert_same(decoder.predict(given), expected)


def test_an_array_gives_what_its_epochs_give_and_nan_for_a_flat_window(decoder):
    epochs = mne.make_fixed_length_epochs(state(9, "closed"), 2.0, preload=True)
    windows = epochs.get_data(decoder.channels)
    np.testing.assert_allclose(decoder.predict_proba(windows), probabilities(decoder.predict(epochs)), atol=1e-6)
    assert decoder.classes == ["closed", "open"] and (decoder.predict_proba(windows)[:, 0] > 0.5).all()
    np.testing.assert_allclose(decoder.predict_proba(windows[3:4]), decoder.predict_proba(windows)[3:4], atol=1e-5)
    windows[5] = 0
    assert np.isnan(decoder.predict_proba(windows)).all(1).tolist() == [at == 5 for at in range(12)]
    with pytest.raises(npa.InputError, match=r"\(windows, 10, 256\)"):
        decoder.predict_proba(windows[:, :, :100])
    with pytest.warns(npa.NpaWarning, match="must be in volts"):
        decoder.predict_proba(1e6 * windows)


def test_a_decoder_that_is_used_twice_does_not_get_the_last_persons_features(decoder):
    first, second = (decoder.predict(state(9, label)) for label in ("open", "closed"))
    assert set(first.predicted) == {"open"} and set(second.predicted) == {"closed"}
    assert_same(decoder.predict(state(9, "open")), first, 0)


def test_order_spelling_further_channels_and_rate_make_no_difference(decoder):
    raw = state(9, "closed")
    other = raw.copy().add_channels([state(8, "open", names=["Pz", "Cz"])]).reorder_channels(["Pz", *NAMES[::-1], "Cz"])
    assert_same(decoder.predict(other.rename_channels(lambda name: f"EEG {name.upper()}-REF")), decoder.predict(raw))
    assert_same(decoder.predict(raw.copy().resample(500)), decoder.predict(raw), 0.005)
    assert_same(decoder.predict(raw.copy().resample(100)), decoder.predict(raw), 0.005)
    with pytest.raises(npa.InputError, match="nothing above 32 Hz, and the decoder uses up to 40 Hz"):
        decoder.predict(raw.copy().resample(64))


def test_a_missing_channel_is_refused_or_interpolated_as_by_mne(decoder):
    raw = state(9, "closed")
    with pytest.raises(npa.InputError, match=r"lacks the channels P3; .*--interpolate"):
        decoder.predict(raw.copy().drop_channels("P3"))
    with pytest.warns(npa.NpaWarning, match="P3 interpolated from 9"):
        estimated = decoder.predict(raw.copy().drop_channels("P3"), interpolate=True)
    places = {name: np.array(place) for name, place in decoder.inputs.layout.positions.items()}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head")).info["bads"] = ["P3"]
    assert_same(estimated, decoder.predict(raw.interpolate_bads(origin=(0, 0, 0.04))))
    with pytest.raises(npa.InputError, match="cannot be interpolated"):
        decoder.predict(raw.pick(["O1", "O2"]), interpolate=True)


@pytest.mark.parametrize("adapt", ["none", "subject"])
@pytest.mark.parametrize("channels", [["O2", "O1"], ["O1"]])
def test_it_needs_only_the_channels_that_it_uses(channels, adapt):
    decoder = npa.fit(study(eyes(), {"data.channels": channels}, adapt=adapt), fold=0)
    assert decoder.channels == channels
    whole, narrow = eyes([9]), eyes([9])
    for each in narrow:
        each.data.pick(["O1", "O2"])
    expected, found = (decoder.calibrate(given, adapt=adapt).predict(given) for given in (whole, narrow))
    assert_same(found, expected)


def test_an_average_reference_needs_every_channel():
    decoder = fitted(eyes(), {"data.channels": ["O1"], "preprocess.reference": "average"})
    with pytest.raises(npa.InputError, match="lacks the channels Fp1"):
        decoder.predict(state(9, "open").pick(["O1", "O2"]))


def test_channels_are_matched_by_their_reference():
    decoder = fitted(eyes(names=MASTOIDS))
    raw = state(9, "closed", names=MASTOIDS)
    expected = decoder.predict(raw)
    assert_same(decoder.predict(raw.copy().rename_channels(lambda name: name.replace("M", "A"))), expected)
    assert_same(decoder.predict(raw.copy().add_channels([state(8, "open", names=["C3", "C4", "C3-M1"])])), expected)

    ears = state(7, "open", names=["M1", "M2"])
    monopolar = mne.io.RawArray(
        raw.get_data() + ears.get_data(["M2", "M1"])[[0, 1, 0]], mne.create_info(["C3", "C4", "O1"], 128, "eeg")
    )
    assert_same(decoder.predict(monopolar.copy().add_channels([ears])), expected)
    with pytest.warns(npa.NpaWarning, match="trained on C3-M2, C4-M1, O1-M2, and the recording does not name"):
        decoder.predict(monopolar)
    with pytest.raises(npa.InputError, match="has C3-M1, and the decoder was trained on C3-M2"):
        decoder.predict(raw.copy().rename_channels({"C3-M2": "C3-M1"}), interpolate=True)


def test_a_file_is_read_in_the_trainings_unit_only_if_it_shares_their_fault(tmp_path):
    recordings = eyes()
    for each in recordings:
        each.data._data *= 1000
    manifest, _ = as_files(recordings, tmp_path)
    header, *rows = manifest.read_text().splitlines()
    manifest.write_text("\n".join([f"{header},units", *(f"{row},mV" for row in rows)]))
    decoder = npa.load(fitted(manifest).save(tmp_path / "decoder.npa"))
    raw = state(9, "closed")
    npa.write(raw, tmp_path / "right.fif")
    npa.write(raw.copy().apply_function(lambda x: 1000 * x), tmp_path / "wrong.fif")
    for name in ("right.fif", "wrong.fif"):
        assert_same(decoder.predict(tmp_path / name), decoder.predict(raw))


def test_trials_come_from_the_trainings_events_a_recordings_own_or_epochs():
    decoder = fitted(trials(), {"data.window": 1.0}, model="waveform")
    raw = cued(9)
    expected = decoder.predict(raw)
    assert (expected.predicted == raw.annotations.description).mean() > 0.9
    recoded = cued(9, codes={"target": "7", "other": "8"})
    assert_same(decoder.predict(npa.Recording(recoded, "new", events={"7": "target", "8": "other"})), expected)
    with pytest.raises(npa.InputError, match="has none of the events"):
        decoder.predict(recoded)
    epochs = mne.Epochs(recoded, tmin=-0.5, tmax=1.2, baseline=None, preload=True)
    assert (decoder.predict(epochs).predicted == expected.predicted).mean() > 0.9
    assert (
        np.array(decoder.classes)[decoder.predict_proba(epochs.get_data(tmin=0, tmax=1)).argmax(1)]
        == expected.predicted
    ).mean() > 0.9


def test_after_a_study_of_blocks_all_of_a_recording_is_predicted_however_it_is_scored():
    def blocks(person):
        raw = mne.io.RawArray(
            np.hstack([state(person, label, 20).get_data() for label in ("open", "closed")]), state(0, "open").info
        )
        return raw.set_annotations(mne.Annotations([0, 20], 20, ["open", "closed"]))

    events = {"open": "open", "closed": "closed"}
    decoder = fitted([npa.Recording(blocks(at), at, events=events) for at in range(4)], {"data.blocks": True})
    expected = decoder.predict(blocks(9))
    assert expected.predicted.tolist() == ["open"] * 10 + ["closed"] * 10
    for marks in (None, mne.Annotations([7], 0, ["open"]), mne.Annotations([10], 6, ["closed"])):
        assert_same(decoder.predict(blocks(9).set_annotations(marks)), expected)
