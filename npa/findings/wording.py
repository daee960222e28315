"""Every kind of finding, with its topic, its weight and its words.

A name in braces is one of the finding's figures, and a list is written out with commas. `file` is whom it is about.
Of two forms in angle brackets, the first is for a `count` of 1.
"""

import re
from typing import Any, NamedTuple

from npa.errors import SEE_INSPECT
from npa.findings.record import Finding, Topic, Weight

CONFOUND = "confound"
NUMBER_CONFOUND = "number_confound"
LEFT_OUT = "left_out"
TIME_OF_NIGHT = "time_of_night"
UNSUITED_LEVELS = ("baseline_in_blocks", "labelled_in_blocks", "running_in_blocks")

_SET_TYPES = "Set the types with data.types={{NAME:TYPE}}, types= or --types."
_LEFT_OUT = "To have equal amounts of each class, {surplus} of {usable} usable windows ({share:.0%}) are left out."
_ALONE = "alone it scores {score:.2f} on the same folds, where chance is {chance:.2f} (corrected p = {p:.2g})."

_DESIGN = {
    CONFOUND: "The classes can be told apart without any EEG, by {name}: " + _ALONE,
    TIME_OF_NIGHT: "Stages follow the time of night, so {name} sets the score to beat: " + _ALONE,
    "listed_order": "If the recordings were made in the order in which they are listed, that order tells the classes "
    "apart: " + _ALONE + " control=time shows what time can score.",
    "unread_cells": "The column {column} is tested as {form}, without {count} unreadable <cell|cells>: {cells}.",
    LEFT_OUT: _LEFT_OUT,
    "most_left_out": _LEFT_OUT + " That is most of the study. data.balance=all keeps every window, but the amounts "
    "may then tell the classes apart: check it with control=noise.",
    "one_class": "lacks a class, and has no two to tell apart. They train, and get no score.",
    "mixed_references": "{file} has {first}, and {other} has {second}. They count as one channel, but are different "
    "signals. Re-reference them alike, or leave that channel out.",
    "unequal_stages": "Every page is kept, so the stages have unequal amounts, and the commonest lies nearest to a "
    "person's mean. Noise that drifts can score by that. adapt=none is free of it, and control=noise shows a part.",
    "unequal_means": "{share:.0%} of the target's variance lies between people. A model that centres each person "
    "loses much or all of that. adapt=none keeps it, and under adapt=subject so can model.centring=auto.",
    "untrained_class": "has the class {label!r} only in the part {part}, so the decoder that is tested there never "
    "predicts it.",
    "only_calibration": "has no usable window beyond the calibration, and is neither trained on nor scored.",
    "lacks_a_class": "lacks a class, and is scored on how well the others are told apart.",
    "one_block_within": "A class is one file or one block, so a decoder that is trained within the subject can learn "
    "the file, or the time, instead of the class. control=time shows how much.",
    "baseline_in_blocks": "The baseline's test windows follow the calibration in the same file or block. If the signal "
    "drifts, they lie nearer to it than the other classes' do, and a later recording of the baseline scores lower.",
    "labelled_in_blocks": "A class is a file or a block, so a labelled calibration can learn the file, or the time, "
    "instead of the class. Slow drift alone then scores far above chance. adapt=first learns nothing from the labels.",
    "running_in_blocks": "Running statistics do not suit classes that come as files or blocks: they follow the present "
    "block, and so remove its class. Calibrate once instead, with adapt=first or adapt=baseline.",
    "context_in_files": "A whole file has one class or value, so model.context would only lengthen the window, "
    "and is off. Each decision rests on {window:g} s. For longer ones, raise data.window.",
    "context_in_cuts": "Blocks are cut to equal amounts, so model.context would stop where a class ends, and is off. "
    "Each decision rests on {window:g} s. data.balance=all keeps the signal whole.",
    "empty_targets": "{count} of {total} {what} have no value of {column}, and are left out.",
    NUMBER_CONFOUND: "The target can be predicted without any EEG, by {name}: alone it has a mean absolute error of "
    "{score:.3g} on the same folds, where the dummy has {chance:.3g} (corrected p = {p:.2g}).",
    "same_recording": "{first} and {second} are the same recording; it is used once.",
    "two_classes": "{file}: {count} <window is|windows are> left out for having two classes, first at {onset:g} s. "
    + SEE_INSPECT,
    "absent_class": "No recording has the event {events}, so there is no class {classes}. " + SEE_INSPECT,
    "absent_event": "No recording has the event {events}. " + SEE_INSPECT,
    "part_of_recording": "{file} continues {first}, and is read with it.",
    "trial_limits": "The trials have different limits, so the windows take what all cover: {start:.3g} to "
    "{stop:.3g} s.",
    "long_events": "Events last up to {seconds:g} s, and each gives just one window of {window:g} s. If their class "
    "holds throughout, as in a hypnogram, add data.blocks=true.",
    "short_trials": "The trials of {file} last {seconds:.3g} s, less than a window of {window:g} s.",
    "short_recording": "{file} lasts {seconds:.3g} s, less than a window of {window:g} s.",
}

_LOST_SIGNAL = {
    "little_signal": "Only {good:.0%} of the signal is good, and {usable} of {planned} windows are usable. The run's "
    "bad_spans.csv says where it is bad.",
    "few_windows": "Only {usable} of {planned} windows are usable, though {good:.0%} of the signal is good. Check "
    "data.reject_uv, and whether the windows fit between the joins.",
    "uneven_losses": "{most!r} lost {most_lost:.0%} of its windows, and {least!r} {least_lost:.0%}. Artefacts go with "
    "the class, so a decoder may learn what is left of them.",
    "missing_samples": "{file}: samples are missing at {count} <place|places>. No filter or window crosses a gap.",
    "short_pieces": "The longest trial or stretch has {seconds:.3g} s, which is too short for the filter: its edges "
    "reach through all of it, and a fit is coarse. Filter the continuous recording if you have it.",
}

_BAD_CHANNELS = {
    "bad_channels": "Bad or flat channels, {fate}: {channels}.",
    "bad_in_one_class": "These channels are bad in only a part of the signal, and count as bad throughout, lest "
    "they give the class away: {channels}.",
    "outlying_channels": "Left out of the mean spectrum: {channels}.",
}

_BLINKS = {
    "cannot_find_blinks": "No blinks removed: {reason}.",
    "no_blink": "No blinks removed: no component is convincingly a blink (frontal, spiky and like the eye signal).",
}

_CLEANING = {
    "too_many_for_prep": "PREP calls over a third of the channels bad, which leaves too few to interpolate from. "
    "None was.",
    "no_noise_test": "PREP's test for high-frequency noise looks above 50 Hz, and this signal ends at {top:g} Hz, so "
    "it was left out. Raise data.sfreq, or take hf_noise out of preprocess.prep_criteria.",
}

_FILTERS = {
    "implausible_knee": "The fit gave a knee of {knee:.3g} and an exponent of {exponent:.3g}, which no brain signal "
    "has, so it was repeated with knee = 0. Look for artefacts, or for a filter inside the fit's range.",
    "no_knee": "The fit with a knee did not converge, so it was repeated with knee = 0.",
    "steep_exponent": "An exponent of {exponent:.3g} is too steep for a brain signal. Look for a filter inside the "
    "fit's range.",
    "poor_fit": "Poor spectral fit: r² = {r_squared:.2f} over {low:g}-{high:g} Hz. Look for artefacts, or for a notch "
    "or hardware filter inside that range.",
    "poor_fits": "Poor spectral fit (r² under {limit}) for {spectra}.",
    "unusable_fits": "No usable fit for {spectra}: the filter of the average spectrum is used there.",
    "implausible_fits": "{count} of {total} fits were unlike any brain signal's, and were repeated with knee = 0.",
    "failed_fits": "{count} of {total} spectra could not be fitted (zero or NaN power, or no convergence).",
    "rising_spectrum": "The fitted spectrum does not fall with frequency; an exponent of {exponent} is used.",
    "nothing_passes": "The aperiodic part is off and no peak is left, so the filter passes nothing.",
    "cornerless_stages": "With knee {knee:.3g}, log stage {stages} has no corner and passes all frequencies.",
    "no_remez": "No Remez filter exists for the peak at {centre:.1f} Hz (std {std:.1f} Hz); its Gaussian is used.",
}

_TRAINING = {
    "refused_labels": "The estimator refused the labels, so it got {classes} as 0, 1 and so on: {error}",
    "other_electrodes": "model.weights were trained on the electrodes {theirs}, and get {ours} in their places. "
    "Choose the same with data.channels, or an Interpolated architecture.",
    "rates_from_names": "model=cca takes the classes' names for flicker rates of {rates} Hz. If they are trigger "
    "codes, give the rates with model.frequencies.",
    "library_warning": "{category}: {line}",
}

_HARDWARE = {
    "unusable_gpu": "Working on the CPU, as torch cannot use the GPU: {problem}. {help}",
    "exclusive_gpu": "{device} gets no worker, as it admits one process only ({problem}). To use every card, give each "
    "its own job with folds.parts.",
    "bfloat16_on_cpu": "On a CPU, trainer.precision={precision} means bfloat16, which is slower than 32-true unless "
    "the CPU has instructions for it.",
}

_READING = {
    # Channels and units
    "read_as_volts": "{file}: the values are too small for µV and were read as volts. Give units to overrule that.",
    "no_unit": "{file}: no unit of voltage is given for {channels}; µV is assumed. Give units if that is wrong.",
    "implausible_size": "{file}: the signal varies by {size:.3g} {unit}, which is implausible, so its units are "
    "probably wrong. Absolute power and amplitude limits will be off; npa.read(path, units=...) corrects that.",
    "depth_contacts": "{file}: {count} channels are numbered like depth or grid contacts, and are taken as EEG. "
    + _SET_TYPES,
    "not_eeg": "{file}: not taken as EEG: {verdicts}. " + _SET_TYPES,
    "doubtful_eeg": "{file}: taken as EEG, though no electrode is called so: {channels}. " + _SET_TYPES,
    "type_without_channel": "A type was given for {channels}, and there is no such channel. " + SEE_INSPECT,
    "own_channel_names": "{file}: names its own channels, so the given names are not used.",
    "several_sensors": "{file}: holds {sensors} channels, and {used} is used. Choose with data.sensor or --sensor.",
    "sample_width": "{file}: its header does not say whether samples are int16 or int32; {width} gives the smoother "
    "signal.",
    "other_files_named": "{file}: its header names {named}, as if it had been copied or renamed. {used} is read.",
    "shared_samples": "{file}: its samples are those of {named}, which belongs to another header.",
    # Rates
    "given_rate": "{file}: it states a rate of {stated:g} Hz, and the given {given:g} Hz is used.",
    "rate_of_times": "{file}: its times give {measured:g} Hz, against the stated {stated:g}; {used:g} Hz is used.",
    "rate_of_stamps": "{file}: its stream declares {stated:g} Hz, and its stamps give {measured:g}, which is used.",
    "unit_of_times": "{file}: its times rise by {step:.3g} a row, and were read as {unit}. Give sfreq if that is "
    "wrong.",
    # Text
    "stray_bytes": "{file} has {count} <byte|bytes> outside UTF-8, which npa read as Windows-1252.",
    "not_utf8": "{file} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as CSV UTF-8.",
    "column_of_text": "{file}: the column {title!r} holds no numbers, and was left out.",
    "untitled_column": "{file}: column {number} has no title, and was read as markers.",
    "empty_channels": "{file}: the channels {channels} have no values, and were left out.",
    "brainflow": "{file} has no header, and was read as BrainFlow's export of an OpenBCI board with {count} channels.",
    "incomplete_line": "{file}: the last line is incomplete and was left out.",
    "further_sheets": "{file}: only the sheet {used!r} is read, and not {others}.",
    # Events
    "trials_without_lock": "{file}: {count} <trial has|trials have> several events, and none at time zero. "
    "The event is then called trial.",
    "own_events": "{file}: its own events are used, and those beside it differ. To use those, name them as event_file.",
    "event_spelling": "{doubt} They count as two events.",
    "events_outside": "{file}: {count} <event lies|events lie> outside the recording, and <was|were> left out.",
    "markers_outside": "{file}: {count} <marker falls|markers fall> outside the recorded EEG, and <was|were> left out.",
    "events_in_pauses": "{file}: {count} <annotation falls|annotations fall> into pauses of the recording, "
    "and <was|were> left out.",
    "events_without_pauses": "{file}: MNE saved it, so its times are taken to leave out the pauses of the recording. "
    "If they are times on the clock, give them as a table of onsets in seconds.",
    "other_date": "{file}: its start is not that of its recording, which may have been made anonymous. It is aligned "
    "by {used}.",
    "pages_and_recording": "{file}: its {count} pages of {page:g} s do not fill the recording's {seconds:g} s. They "
    "are taken to begin with it.",
    "unknown_stages": "{file}: its blocks {events} are no class of the run, so their windows are not predicted.",
    "events_without_onset": "{file}: {count} <event has|events have> no onset, and <was|were> left out.",
    "events_without_duration": "{file}: {count} <event has|events have> no duration, the first time in line {line}, "
    "and <makes|make> no block.",
    "trials_without_events": "The trials do not include their events, so each event is put at the nearest end of its "
    "trial.",
    "analogue_trigger": "The trigger channel {channel} holds a voltage and no codes. Its {count} "
    "<pulse is|pulses are> the event 1.",
    # BIDS
    "listed_channels": "{file} lists channels that its recording lacks, so they are not used: {channels}.",
    "no_event_column": "{file} has no column {column!r}; set data.column to one of {columns}.",
    "unusable_electrodes": "{file}: its electrodes.tsv could not be used ({reason}).",
    "no_label": "{file} has no {label}, and is left out.",
    "several_datatypes": "{file} holds {datatypes} recordings, and {used} is used. Choose with data.datatype.",
}

_WEIGHTS = {
    CONFOUND: Weight.CAUTION,
    NUMBER_CONFOUND: Weight.CAUTION,
    LEFT_OUT: Weight.NOTICE,
    "most_left_out": Weight.NOTICE,
}
_WEIGHTS |= dict.fromkeys(["other_electrodes", "absent_class", "rates_from_names", "unequal_means"], Weight.NOTICE)
_WEIGHTS |= dict.fromkeys(
    ["mixed_references", "unequal_stages", "empty_targets", "context_in_files", "context_in_cuts"], Weight.NOTICE
)
_WEIGHTS |= dict.fromkeys(UNSUITED_LEVELS, Weight.CAUTION)
_TOPICS = {
    Topic.DESIGN: _DESIGN,
    Topic.LOST_SIGNAL: _LOST_SIGNAL,
    Topic.BAD_CHANNELS: _BAD_CHANNELS,
    Topic.BLINKS: _BLINKS,
    Topic.CLEANING: _CLEANING,
    Topic.FILTERS: _FILTERS,
    Topic.TRAINING: _TRAINING,
    Topic.HARDWARE: _HARDWARE,
    Topic.READING: _READING,
}


class Wording(NamedTuple):
    topic: Topic
    weight: Weight
    template: str


WORDINGS = {
    kind: Wording(topic, _WEIGHTS.get(kind, Weight.NOTE), template)
    for topic, templates in _TOPICS.items()
    for kind, template in templates.items()
}


def worded(kind: str, file: str | None = None, **figures: Any) -> Finding:
    """Make a finding of that `kind` from its `figures`, which are numbers, texts or lists of texts."""
    wording = WORDINGS[kind]
    plain = {name: value.item() if hasattr(value, "item") else value for name, value in figures.items()}
    spelled = {name: ", ".join(value) if isinstance(value, list) else value for name, value in plain.items()}
    template = re.sub(r"<(.*?)\|(.*?)>", r"\1" if plain.get("count") == 1 else r"\2", wording.template)
    text = template.format(file=file, **spelled)
    return Finding(kind, text, wording.topic, wording.weight, files=[file] if file else [], figures=plain)
