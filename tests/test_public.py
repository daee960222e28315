"""The public names explain themselves."""

import inspect
import pkgutil
import re

import pytest

import npa

BY_MODULE = ["study.run.run_study", "comparison.compare.compare", "study.predict.predict", "analysis.spectral.spectral"]
BY_MODULE += ["analysis.landscape.build", "analysis.landscape.place"]


@pytest.mark.parametrize("name", [*npa.__all__, *BY_MODULE])
def test_every_argument_is_named_and_documented(name):
    public = pkgutil.resolve_name(f"npa.{name}")
    assert public.__doc__
    if inspect.isclass(public) and (issubclass(public, Exception) or hasattr(public, "model_fields")):
        return
    methods = [getattr(public, key) for key in vars(public) if not key.startswith(("_", "set_"))]
    for function in [public, *filter(inspect.isroutine, methods)]:
        if hasattr(function, "attrname"):  # a cached property
            continue
        parameters = inspect.signature(function).parameters
        assert not [each for each in parameters.values() if each.kind == each.VAR_KEYWORD], function
        assert set(parameters) - {"self"} <= set(re.findall(r"\w+", function.__doc__ or "")), function


def test_filters_and_fits_print_what_they_are():
    fit = npa.SpectralFit(0, 0, 1.5, [(10, 0.8, 1.5)])
    assert (
        repr(npa.Amplifier(fit, 128)) == "Amplifier(exact, 128 Hz, 513 taps; exponent 1.50, knee 0, peaks at 10.0 Hz)"
    )
    assert "exponent 1.50" in repr(npa.LearnableAmplifier(fit, 128))
