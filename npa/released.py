"""Released import paths whose modules have moved. Each gives the names of the modules that took its place."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SETTINGS = ["config.data", "config.model", "config.preprocess"]
MOVED = {
    "npa.analysis.inspected": ["inspection.results"],
    "npa.analysis.inspection": ["inspection.inspect"],
    "npa.decoding.cache": ["machine.cache"],
    "npa.decoding.datamodule": ["loading.datamodule"],
    "npa.decoding.folds": ["design.folds"],
    "npa.decoding.raws": ["preprocessing.functions"],
    "npa.decoding.settings": _SETTINGS,
    "npa.design.layout": ["windowing.layout"],
    "npa.loading.cache": ["machine.cache"],
    "npa.loading.chains": ["preparing.chains"],
    "npa.loading.folds": ["design.folds"],
    "npa.loading.layout": ["windowing.layout"],
    "npa.loading.settings": _SETTINGS,
    "npa.preprocessing.settings": _SETTINGS,
    "npa.records": ["storage.records"],
    "npa.study.compare": ["comparison.compare"],
    "npa.study.settings": ["config.run"],
}


class Importer:
    """Finds and loads the moved modules, as an item of `sys.meta_path`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        pass

    def exec_module(self, module: ModuleType) -> None:
        for name in MOVED[module.__name__]:
            vars(module).update(item for item in vars(import_module(f"npa.{name}")).items() if item[0][0] != "_")
