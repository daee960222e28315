"""Every released name, argument, flag and config key is still there."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest
import yaml

from npa.storage.files import shipped
from tests.studies import run

RELEASES = [yaml.safe_load(path.read_text()) for path in sorted(Path(__file__).parent.glob("v*/surface.yaml"))]


def released(part):
    return [item for surface in RELEASES for item in surface[part].items()]


def printed(capsys, *arguments):
    try:
        assert run(*arguments) == 0
    except SystemExit as stop:
        assert stop.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(("path", "arguments"), released("calls"), ids=lambda text: text[:50])
def test_a_released_call_still_binds(path, arguments):
    called = pkgutil.resolve_name(path)
    if inspect.isclass(called) and issubclass(called, Exception):
        return
    positional, keywords = (part.split() for part in arguments.split("*"))
    names = [name.rstrip("!") for name in positional + keywords]
    required = {name[:-1] for name in positional + keywords if name.endswith("!")}
    if hasattr(called, "model_fields"):
        assert set(names) <= set(called.model_fields)
        assert {name for name, field in called.model_fields.items() if field.is_required()} <= required
        return
    signature = inspect.signature(called)
    signature = signature.replace(parameters=[each for each in signature.parameters.values() if each.name != "self"])
    assert list(signature.bind_partial(*positional).arguments) == names[: len(positional)]
    signature.bind(**dict.fromkeys(names))
    signature.bind(**dict.fromkeys(required))


def test_released_attributes_and_choices_exist():
    for path in (path for surface in RELEASES for path in surface["attributes"]):
        assert pkgutil.resolve_name(path)
    for group, choices in released("choices"):
        folder = shipped("experiments") if group == "experiment" else shipped("configs") / group
        assert set(choices.split()) <= {path.stem for path in folder.glob("*.yaml")}


@pytest.mark.parametrize(("command", "given"), released("flags"), ids=lambda text: text[:20])
def test_released_flags_exist(command, given, capsys):
    offered = set(re.findall(r"[\w-]+", printed(capsys, *command.split()[1:], "--help")))
    flags = {flag for flag in given.split() if flag.startswith("-")}
    assert flags - {"-h", "--help"} <= offered


@pytest.mark.parametrize(("choice", "keys"), released("keys of a choice"), ids=lambda text: text[:25])
def test_released_config_keys_exist(choice, keys, capsys):
    config = yaml.safe_load(printed(capsys, "train", choice, "--cfg", "job"))
    assert set(keys.split()) <= set(config[choice.partition("=")[0]])
    for key in (key for surface in RELEASES for key in surface["keys"]):
        group, _, name = key.rpartition(".")
        assert name in (config[group] if group else config), key
