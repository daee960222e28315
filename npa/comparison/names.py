"""What the shipped conditions, decoders and settings are called in a sentence. A user's own keep their names."""

from collections.abc import Mapping

CONDITIONS = {
    "raw": "the raw signal",
    "highpass": "the high-pass",
    "bandpass": "the band-pass",
    "npa": "NPA",
    "npa_paper": "NPA as published",
    "whiten": "whitening",
    "monge": "Monge mapping",
    "stma": "spatio-temporal Monge alignment",
    "npa_spatial": "the spatial amplifier",
    "npa_aperiodic": "NPA without its peaks",
    "npa_causal": "causal NPA",
    "npa_learnable": "learnable NPA",
    "npa_no_alpha": "NPA without alpha",
    "npa_peaks": "NPA's peaks alone",
    "npa_per_channel": "NPA per channel",
    "npa_welch": "NPA from Welch's spectrum",
    "asr": "ASR",
    "iclabel": "ICLabel",
}
DECODERS = {
    "bandpower": "band power",
    "bandpower_slow": "slow band power",
    "best": "the linear ensemble",
    "best_network": "the ensemble of networks",
    "braindecode": "a braindecode network",
    "cca": "CCA",
    "eegnet": "EEGNet",
    "ensemble": "the averaged ensemble",
    "line_net": "the network for lines",
    "lstm": "the LSTM",
    "lstm_paper": "the paper's LSTM",
    "plain": "the plain baseline",
    "power_course": "the course of band power",
    "power_net": "the network for band powers",
    "powers": "power in all bands",
    "response_net": "the network for responses",
    "rhythm_net": "the network for rhythms",
    "shallow": "ShallowFBCSPNet",
    "spectrum": "the spectrum decoder",
    "spectrum_net": "the network on the spectrum",
    "subject_powers": "each person's band powers",
    "subject_spectrum": "each person's mean spectrum",
    "subject_tangent": "the per-person covariance decoder",
    "subject_waveform": "the per-person waveform decoder",
    "tangent": "the covariance decoder",
    "trees": "the boosted trees",
    "waveform": "the waveform decoder",
    "xdawn": "xDAWN",
}
LEVELS = {"exact": "NPA", "passband": "plain", "iclabel": "ICLabel", "asr": "ASR", "asr_iclabel": "ASR and ICLabel"}
_SETTINGS = {  # a key's plainest value, which goes unsaid, and how the others read
    "adapt": ("subject", "{}"),
    "preprocess.artefacts": ("none", "{}"),
    "preprocess.filter": ("passband", "{}"),
    "preprocess.l_freq": ("null", "from {} Hz"),
    "preprocess.h_freq": ("null", "up to {} Hz"),
    "preprocess.reference": ("recorded", "{} reference"),
    "folds.train_subjects": ("null", "{} training subjects"),
    "folds.validation": ("0.0", "validation share {}"),
    "model.options.architecture": ("", "{}"),
}
_ADAPT = {
    "none": "not adapted to the person",
    "baseline": "adapted on a baseline",
    "first": "adapted on the first seconds",
    "labelled": "refitted to the first labels",
    "running": "adapted to the past",
}


def with_settings(name: str, settings: Mapping[str, str]) -> str:
    """`settings` are those that tell it from its peers, under their whole keys."""
    words = []
    for key, value in settings.items():
        plainest, form = _SETTINGS.get(key, (None, f"{spelled(key).removeprefix('preprocess.')}={{}}"))
        if value != plainest:
            known = _ADAPT if key == "adapt" else LEVELS if key in _SETTINGS else {}
            words.append(form.format(known.get(value, value.removesuffix(".0") if key in _SETTINGS else value)))
    return f"{name} ({', '.join(words)})" if words else name


def spelled(key: str) -> str:
    """Spell a setting's key as on the command line."""
    return key.replace(".options.", ".")


def capital(text: str) -> str:
    """Make `text` fit for the start of a sentence. A name that is a user's own, or has its own case, stays as it is."""
    shipped = [name for name in (*CONDITIONS.values(), *DECODERS.values()) if name.split()[0].islower()]
    return text[0].upper() + text[1:] if text.startswith(("the ", *(f"{name} " for name in shipped))) else text
