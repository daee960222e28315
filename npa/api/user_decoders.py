"""The user's own decoders as settings, with a hash that changes when they do."""

import inspect
import re
import sys
import sysconfig
from functools import partial
from types import CodeType
from typing import Any

import joblib
from torch import nn

from npa.config.user_code import UserCode
from npa.errors import InputError
from npa.storage.files import digest

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def is_network(decoder: Any) -> bool:
    return inspect.isclass(decoder) and issubclass(decoder, nn.Module)


def decoder_settings(name: str | None, decoder: Any) -> dict[str, Any]:
    """Return the config's values for a module class or an estimator."""
    mark = digest(_essence(decoder, set()))[:12]
    if is_network(decoder):
        code = UserCode("network", decoder.__name__, mark)
        return {"model.name": name or code.name, "model._target_": str(code)}
    if inspect.isclass(decoder) or not all(hasattr(decoder, method) for method in ("fit", "predict", "get_params")):
        raise InputError(
            "A model is a name, a scikit-learn estimator such as make_pipeline(...), or a torch module's class and "
            f"not an instance of it; got {decoder!r:.80}."
        )
    code = UserCode("estimator", type(decoder).__name__, mark)
    text = re.sub(r" at 0x[0-9a-f]+", "", " ".join(repr(decoder).split()))
    return {"model.name": name or code.name, "model._target_": str(code), "model.estimator": text}


def _essence(value: Any, seen: set[int]) -> Any:
    """Parameters, and the code that the user wrote with what it refers to. Installed code counts by its name."""
    if value is None or isinstance(value, str | int | float | bool | bytes | complex):
        return repr(value)
    if isinstance(value, list | tuple):
        return [_essence(each, seen) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return {str(key): _essence(each, seen) for key, each in value.items()}
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _essence(value.co_consts, seen)]
    if inspect.ismodule(value):
        return value.__name__
    if inspect.isclass(value) or inspect.isroutine(value):
        return _code(value, seen)
    if isinstance(value, partial):
        return _essence([value.func, value.args, value.keywords], seen)
    if hasattr(value, "get_params"):
        return _essence([type(value), value.get_params(deep=False)], seen)
    try:
        return joblib.hash(value)
    except Exception:  # it cannot be pickled, which takes any kind of error
        return type(value).__name__


def _code(value: Any, seen: set[int]) -> Any:
    module = getattr(value, "__module__", None) or "builtins"
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    name = getattr(value, "__qualname__", module)
    if id(value) in seen or module == "builtins" or file.startswith(_INSTALLED) or module.startswith("npa."):
        return name
    seen.add(id(value))
    if inspect.isclass(value):
        members = {
            key: each for key, each in vars(value).items() if inspect.isfunction(each) or not key.startswith("_")
        }
        return [name, _essence([value.__bases__, members], seen)]
    if not inspect.isfunction(value):
        return name
    nonlocals = dict(inspect.getclosurevars(value).nonlocals)
    used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    return _essence([value.__code__, value.__defaults__, value.__kwdefaults__, nonlocals, used], seen)


def _names(code: CodeType) -> list[str]:
    """List the names that `code` uses, with those of its comprehensions and inner functions."""
    return [*code.co_names, *(name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))]
