"""The practice sets hold what the worked examples say they hold."""

import mne
import numpy as np
import pandas as pd
from scipy import signal, stats

from tests.studies import refused, run


def power(path, channels, low, high):
    raw = mne.io.read_raw(path)
    freqs, density = signal.welch(raw.get_data(channels), raw.info["sfreq"], nperseg=512)
    return np.log(density[:, (freqs >= low) & (freqs <= high)].mean())


def test_patients_have_more_frontal_theta_and_mostly_one_site(tmp_path):
    assert run("simulate", tmp_path, "--design", "groups") == 0
    people = pd.read_csv(tmp_path / "people.csv", dtype={"subject": str})
    assert pd.crosstab(people.group, people.site).values.tolist() == [[17, 3], [3, 17]]
    patient = (people.group == "patient").to_numpy()
    theta = np.array([power(tmp_path / f"sub-{name}.fif", ["F3", "F4"], 5, 7) for name in people.subject])
    assert stats.ttest_ind(theta[patient], theta[~patient], alternative="greater").pvalue < 1e-6
    assert stats.ttest_ind(people.age[patient], people.age[~patient]).pvalue > 0.2


def test_the_task_has_more_blinks_and_theta(tmp_path):
    assert run("simulate", tmp_path, "--design", "states") == 0
    for channels, low, high in ((["VEOG"], 1, 4), (["F3", "F4"], 5, 7)):
        task, rest = (
            [power(path, channels, low, high) for path in sorted(tmp_path.glob(f"*_{state}.fif"))]
            for state in ("task", "rest")
        )
        assert len(task) == 8 and np.greater(task, rest).all()


def test_a_table_of_people_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "people.csv").write_text("mine")
    assert "exists already" in refused(capsys, "simulate", tmp_path, "--design", "groups")
    assert [each.read_text() for each in tmp_path.iterdir() if each.is_file()] == ["mine"]
