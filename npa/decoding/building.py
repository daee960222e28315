"""From a model's settings to its torch module, or to a refusal that says what would fit."""

import inspect
import pkgutil
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from torch import nn

from npa.config.model import Model
from npa.decoding.models.braindecode import Braindecode, Frozen
from npa.decoding.models.linear import FeatureRegression
from npa.errors import InputError
from npa.recordings.channels.standard import info_from
from npa.windowing.layout import Layout

_WINDOWS, _RATES = (1.0, 2.0, 4.0, 5.0, 8.0, 10.0, 30.0), (200.0, 250.0, 256.0)
_USUAL = ((4.0, 200.0), (5.0, 256.0), (30.0, 100.0))  # windows and rates that networks were published with


class Task(NamedTuple):
    """What a model is built for: windows of the `layout`'s channels and of `n_times` samples, and their `classes`."""

    layout: Layout
    n_times: int
    classes: Sequence[str]
    is_number: bool = False  # Then it has one output, and `classes` has its name.


def module_class(model: Model) -> type[nn.Module]:
    """Import the class of a model's module."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # braindecode's import
        found = model.own.template if model.own else _imported(str(model.target))
    if not (inspect.isclass(found) and issubclass(found, nn.Module)):
        raise InputError(f"{model.target} cannot be built: it is not a torch module.")
    return Frozen if found is Braindecode and model.options.get("freeze") else found


def build_module(model: Model, task: Task, check: Callable[[nn.Module, int], None] | None = None) -> nn.Module:
    """Build a model's module. `check` gets it with the windows' length, and raises if it does not work on them."""
    layout = task.layout
    build = partial(_built, module_class(model), model, task, check)
    try:
        return build(task.n_times, layout.sfreq)
    except InputError:
        raise
    except Exception as error:  # networks refuse a size, or fail to download a table, with errors of every kind
        name = model.options.get("architecture") or (model.name if model.code else model.target)
        raise InputError(
            f"{name} cannot be built for windows of {len(layout.channels)} channels and {task.n_times} samples at "
            f"{layout.sfreq:g} Hz: {' '.join(str(error).split())[:400].rstrip('.') or type(error).__name__}."
            + ("" if isinstance(error, OSError | ImportError) else _demands(build, task.n_times, layout.sfreq))
        ) from error


def _built(
    constructor: type[nn.Module],
    model: Model,
    task: Task,
    check: Callable[[nn.Module, int], None] | None,
    n_times: int,
    sfreq: float,
) -> nn.Module:
    layout = task.layout
    parameters = inspect.signature(constructor).parameters
    given: dict[str, Any] = {"n_chans": len(layout.channels), "n_times": n_times, "sfreq": sfreq}
    given["n_outputs"] = len(task.classes)
    if "chs_info" in parameters:
        given["chs_info"] = info_from(layout.channels, sfreq, layout.positions)["chs"]
    if issubclass(constructor, FeatureRegression) and "classes" in parameters:
        given["classes"] = task.classes
    module = constructor(**(_accepted(constructor, given) if model.own else given), **model.options)
    if check:
        check(module, n_times)
    return module


def _demands(build: Callable[[int, float], nn.Module], n_times: int, sfreq: float) -> str:
    """Return the nearest window or rate under which it can be built, if any.

    Advice is given only where it was tried.
    """
    seconds = n_times / sfreq
    reasons = Counter[str]()
    others = sorted(set(_WINDOWS) - {seconds}, key=lambda each: abs(each - seconds))
    trials = [(others[0], sfreq), (others[-1], sfreq), *((seconds, rate) for rate in _RATES)]
    trials += [*((window, sfreq) for window in others[1:-1]), *_USUAL]
    found = []
    for window, rate in trials:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                build(round(window * rate), rate)
        except Exception as error:  # as above
            reasons[str(error)] += 1
            if reasons[str(error)] == len(_RATES) + 2 == reasons.total():  # neither is the cause
                break
            continue
        found.append((window, rate))
        if (window, rate) != (others[-1], sfreq):  # the farthest window only shows whether length matters
            break
    if not found:
        return ""
    window, rate = found[-1]
    changes = []
    if window != seconds:
        changes.append(f"data.window={window:g}")
    if rate != sfreq:
        changes.append(f"data.sfreq={rate:g}")
    return f" It can be built with {' '.join(changes)}."


def _imported(target: str) -> type:
    try:
        return pkgutil.resolve_name(target)
    except Exception as error:  # a library that does not fit the installed versions can raise anything
        raise InputError(
            f"{target} cannot be imported ({error}). Check the name, and the installed versions."
        ) from error


def _accepted(constructor: type, given: dict[str, Any]) -> dict[str, Any]:
    """A class of the user's need not take the sizes that it does not use."""
    parameters = inspect.signature(constructor).parameters
    inherited = not any(
        "__init__" in vars(each) for each in constructor.__mro__[: constructor.__mro__.index(nn.Module)]
    )
    takes_all = not inherited and any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return {key: value for key, value in given.items() if takes_all or key in parameters}
