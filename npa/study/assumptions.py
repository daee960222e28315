"""What a stored decoder assumes of a new person's recordings."""

import pandas as pd

from npa.errors import warn
from npa.loading.study import Study
from npa.study.records import Plan

_TOLERANCE = 0.15  # in the share of any class


def warn_of_assumed_shares(plan: Plan, study: Study) -> None:
    """Say what a network that adapts to the person assumes, unless the new recordings' labels show that it holds."""
    kept = pd.DataFrame([{label: count["kept"] for label, count in own.items()} for own in plan["windows"].values()])
    expected = kept.sum() / kept.sum().sum()
    windows = study.design.windows
    calibrating = study.signal.places.weight.iloc[: len(windows)].notna().to_numpy()
    if calibrating.any():
        windows = windows[calibrating]
    found = pd.crosstab(windows.subject, windows.label, normalize="index")
    differences = found.reindex(columns=expected.index, fill_value=0) - expected
    if differences.abs().to_numpy().max() > _TOLERANCE:
        shares = ", ".join(f"{label} {100 * share:.0f} %" for label, share in expected.items())
        warn(
            "The network standardises its features per person, so it assumes that each person's recordings hold the "
            f"classes in about the shares of the training ({shares}). In a recording of one state, it finds them all "
            "nonetheless. A run with adapt=none assumes no shares."
        )


def warn_of_missing_channels(plan: Plan, study: Study) -> None:
    """Doubt the predictions for a person who lacks a channel that most of the training subjects had."""
    in_training = [each.get("bad_channels") or [] for each in plan["preparation"].values()]
    for name, prepared in study.signal.units.items():
        bads = [each for each in prepared.record.outline["bad_channels"] if each in plan["layout"]["channels"]]
        if missing := [each for each in bads if 2 * sum(each in own for own in in_training) < len(in_training)]:
            warn(
                f"Subject {name}: the decoder was trained with {', '.join(missing)}, which is flat or bad here. Its "
                "predictions may be wrong, however sure they look. Train one without it, with data.channels."
            )
