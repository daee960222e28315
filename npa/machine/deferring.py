"""Importing a part of a library without all that its top level imports."""

import sys
from importlib.util import find_spec, module_from_spec
from typing import Any


def defer(package: str) -> None:
    """Put off a `package`'s own `__init__.py` until one of its names is asked for. Its subpackages import as usual."""
    if package in sys.modules or (spec := find_spec(package)) is None or (loader := spec.loader) is None:
        return
    module = module_from_spec(spec)

    def completed(name: str) -> Any:
        if name.startswith("__") and name not in ("__all__", "__version__"):  # Tools probe every module for these.
            raise AttributeError(name)
        if under_way := sys.modules.get(f"{package}.{name}"):
            return under_way
        del vars(module)["__getattr__"]
        loader.exec_module(module)
        return getattr(module, name)

    vars(module)["__getattr__"] = completed
    sys.modules[package] = module
    parent, _, name = package.rpartition(".")
    if parent:
        setattr(sys.modules[parent], name, module)
