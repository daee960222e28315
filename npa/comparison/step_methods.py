"""What a methods section says of the preprocessing. A step that several conditions share is described once."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from npa.comparison.names import capital
from npa.comparison.pipelines import FinishedRun, Pipeline
from npa.comparison.statements import enumerated, joined
from npa.config.data import CLIP
from npa.study.versions import stored_methods

_MOST_NAMED = 6  # conditions; more are each given as a list of step numbers


def describe_conditions(conditions: Sequence[Pipeline]) -> Iterator[str]:
    steps = {each.condition_title: _steps(each.runs[0]) for each in conditions}
    order = _in_one_order(list(steps.values()))
    if len(steps) == 1:
        yield f"Preprocessing had these steps: {enumerated(order)}."
    elif len(steps) <= _MOST_NAMED:
        yield f"The conditions were {joined(list(steps))}."
        yield from _by_step(steps, order)
    else:
        yield f"The {len(steps)} conditions were made of these steps: {enumerated(order)}."
        for name, own in steps.items():
            yield capital(f"{name} had steps {joined([str(order.index(step) + 1) for step in own])}.")
    if any(each.runs[0].run.preprocess.parametric for each in conditions):
        yield "The spectral model is that of Donoghue et al. 2020."


def _by_step(steps: Mapping[str, list[str]], order: Sequence[str]) -> Iterator[str]:
    """Give a sentence for each series of steps that the same conditions have."""
    for names, series in groupby(order, lambda step: [name for name, own in steps.items() if step in own]):
        clauses = list(series)
        who = "All of them" if len(names) == len(steps) else capital(f"{joined(names)} ").strip()
        verb = "began with" if clauses[0] == order[0] else "ended with" if clauses[-1] == order[-1] else "went on with"
        yield f"{who} {verb} {enumerated(clauses, numbered=False)}."


def _in_one_order(chains: Sequence[list[str]]) -> list[str]:
    """Merge the `chains`, with each new step just ahead of the next one that is known already."""
    order: list[str] = []
    for chain in chains:
        for at, step in enumerate(chain):
            if step not in order:
                following = [order.index(each) for each in chain[at:] if each in order]
                order.insert(min(following, default=len(order)), step)
    return order


def _steps(finished: FinishedRun) -> list[str]:
    run = finished.run
    steps = ["each channel's mean removed", *stored_methods(finished.results)]
    if run.preprocess.baseline:
        steps.append("the mean from {:g} to {:g} s subtracted from each window".format(*run.preprocess.baseline))
    clipping = "not clipped" if run.model.volts_per_unit else f"clipped at ±{CLIP:g}"
    return [*steps, f"windows {'detrended and ' if run.data.detrend else ''}{clipping}"]
