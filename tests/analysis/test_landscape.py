import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import npa
from npa.analysis import landscape
from tests.signals import make_raw
from tests.studies import refused, run


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("landscape")
    lines = ["file,population,scored"]
    for index in range(16):
        npa.write(make_raw(seed=index, alpha=1.2 * (index % 2)), folder / f"{index}.fif")
        lines.append(f"{index}.fif,{['<b>x$^$,no', 'alpha,yes'][index % 2]}")
    (folder / "groups.csv").write_text("\n".join(lines))
    for name, alpha in (("a", 1.2), ("b", 0)):
        npa.write(make_raw(seed=99, alpha=alpha), folder / f"{name}.fif")
    assert run("landscape", "build", folder / "groups.csv", "--out", folder / "map", "--n-neighbors", 5) == 0
    return folder


def test_the_manifest_has_each_populations_statistics_and_nothing_is_pickled(reference):
    exponents = [npa.analyze(reference / f"{index}.fif")["exponent"] for index in range(1, 16, 2)]
    populations = json.loads((reference / "map/manifest.json").read_text())["populations"]
    own = populations["alpha"]
    assert (own["n"], own["exponent_mean"], own["exponent_sd"]) == pytest.approx(
        (8, np.mean(exponents), np.std(exponents, ddof=1))
    )
    assert {name: each["scored"] for name, each in populations.items()} == {"<b>x$^$": False, "alpha": True}
    assert {path.suffix for path in (reference / "map").iterdir()} == {".json", ".png", ".svg"}
    assert "<b>" not in (reference / "map/landscape.svg").read_text()

    (placed,) = landscape.place(reference / "map/manifest.json", [reference / "a.fif"])
    assert placed["position"] is None
    assert placed["distances"] == {
        "alpha": pytest.approx((placed["exponent"] - np.mean(exponents)) / np.std(exponents, ddof=1))
    }


@pytest.mark.slow
def test_a_place_is_the_same_alone_in_a_batch_and_in_a_new_process(reference, tmp_path):
    stored = (reference / "map/embedding.json").read_text()
    (alone,) = landscape.place(reference / "map", [reference / "a.fif"])
    command = ["landscape", "place", reference / "map", reference / "b.fif", reference / "a.fif", "--out", tmp_path]
    subprocess.run([sys.executable, "-m", "npa", *command], check=True)
    assert json.loads((tmp_path / "placements.json").read_text())["recordings"][1]["position"] == alone["position"]
    assert (reference / "map/embedding.json").read_text() == stored
    embedding = json.loads(stored)
    nearest = np.linalg.norm(np.array(embedding["points"]) - alone["position"], axis=1).argmin()
    assert embedding["populations"][nearest] == "alpha"


def test_other_settings_and_overwriting_are_refused(reference, capsys):
    with pytest.raises(npa.InputError, match="freq_range"):
        landscape.place(reference / "map", [npa.analyze(reference / "a.fif", freq_range=(2, 30))])
    assert "preprocess npa instead of raw" in refused(
        capsys, "landscape", "place", reference / "map", "a.fif", "--out", reference, "--preprocess", "npa"
    )
    assert "--overwrite" in refused(capsys, "landscape", "build", reference / "groups.csv", "--out", reference / "map")


def test_real_recordings_land_near_their_own_points(data, tmp_path):
    manifest = landscape.build(data / "adolescents/groups.csv", tmp_path)
    assert {name: each["n"] for name, each in manifest["populations"].items()} == {"control": 30, "schizophrenia": 34}
    embedding = landscape.load(tmp_path)[1]
    placed = landscape.place(tmp_path, [data / "adolescents" / name for name in embedding["files"][::4]])
    points = np.array(embedding["points"])
    shifts = np.linalg.norm([each["position"] for each in placed] - points[::4], axis=1)
    assert shifts.mean() < 0.25 * np.linalg.norm(points.std(0))


def test_recordings_and_a_stored_analysis_keep_their_places_on_a_stored_landscape():
    """It pins release 0.1.0. It stands here so that only one worker has to compile UMAP."""
    released = Path(__file__).parents[1] / "released/v1"
    first, second = json.loads((released / "placements.json").read_text())["recordings"]
    analysis = json.loads((released / "exponent.json").read_text())
    placed = landscape.place(released / "landscape", [released / "new.edf", released / "rough.edf", analysis])
    for now, expected in zip(placed, [first, second, first], strict=True):
        assert now["distances"] == pytest.approx(expected["distances"], abs=1e-3)
        assert now["position"] == pytest.approx(expected["position"], abs=0.05)
