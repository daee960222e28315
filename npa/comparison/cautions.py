"""The sentences of an answer that put its result in doubt, or say what it leaves open."""

from collections import Counter
from collections.abc import Iterator, Sequence

from npa.comparison.breakdowns.quality_table import quality_table
from npa.comparison.compare import Section
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import gain_in, score_in
from npa.comparison.statements import (
    Sentence,
    Statement,
    against_chance,
    caution,
    found_nothing,
    limit,
    listed,
    with_interval,
)
from npa.comparison.trust import Control
from npa.findings.record import Finding, Weight
from npa.findings.wording import CONFOUND, NUMBER_CONFOUND, TIME_OF_NIGHT

LUCK_OR_LEAK = (
    "Luck puts about one such control in 40 above chance. Repeat it with more seeds: luck fades, and a leak stays."
)
_HARMS = {"time": "what drift within one class scores", "noise": "what this design scores without any effect"}
_BLIND_SPOTS = {
    "time": "a change between the classes, such as electrodes that settle during the first",
    "noise": "noisy channels or artefacts, which its noise lacks",
}


def is_confounded(pipeline: Pipeline) -> bool:
    return any(each.kind in (CONFOUND, NUMBER_CONFOUND) for each in pipeline.findings)


def distrust(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    """Give the sentences that replace the outcome where the best pipeline scores on noise."""
    best, row = section.best
    target = section.target
    for failure in filter(None, (each.failure_of(best) for each in controls if each.name == "noise")):
        yield f"The score of {best.title} cannot be trusted."
        yield Statement(
            f"It has a {target.title} of {target.text(score_in(row).mean)}, but on noise it still gets "
            f"{with_interval(failure, target)}, {against_chance(row, target)}.",
            "caution",
        )
        does = "predicts the target" if section.run.data.target else "tells the classes apart"
        yield f"So the design or the preprocessing {does} without any EEG."
        if not (section.run.data.target or best.runs[0].run.data.equal_amounts):
            yield "Unequal amounts of the classes can do that: try data.balance=equal."
        yield LUCK_OR_LEAK


def with_artefacts(outcome: list[Sentence], section: Section, controls: Sequence[Control]) -> list[Sentence]:
    """A higher score is not cleaner data."""
    best = section.best[0]
    control = next((each for each in controls if each.name == "removed"), None)
    uncleaned = not best.runs[0].run.preprocess.personal
    if control and control.found:
        row = max(control.found, key=lambda row: gain_in(row).mean)
        mean, *ends = score_in(row)
        cleaned = control.pipelines[control.rows.index(row)].condition_title
        finding = caution(
            f"what the cleaning of {cleaned} takes away scores {best.target.text(mean, 2)} by itself "
            f"(95 % interval {best.target.span(ends[0], ends[1], 2)}). So part of "
            "the uncleaned score is artefact, such as eyes or muscles that go with the class. For a claim about the "
            "brain, keep the cleaning, even where it lowers the score."
        )
        if uncleaned and not found_nothing(outcome):
            return [f"{best.title} scored highest, but part of its score is artefact.", *outcome[1:], finding]
        return [*outcome, finding]
    if control and control.sections:
        return [*outcome, "What the cleaning takes away does not detectably tell the classes apart."]
    if control and uncleaned:
        return [
            *outcome,
            "A higher score is not cleaner data: control=removed shows whether artefacts carry the class.",
        ]
    return outcome


def _confounds_of(pipeline: Pipeline) -> list[Finding]:
    return [each for each in pipeline.findings if each.weight == Weight.CAUTION]


def of_confounds(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    """Set what decodes without any EEG beside the best pipeline, and name the controls that measure the harm."""
    best, row = section.best
    confounds = _confounds_of(best)
    if not confounds:
        return
    for confound in confounds:
        yield caution(confound.text[0].lower() + confound.text[1:])
    if section.run.data.target:
        least = min(each.figures["score"] for each in confounds)
        relation = "clearly lower" if score_in(row).high < least else "not clearly lower"
        yield f"The pipeline's error of {section.target.text(score_in(row).mean)} is {relation} than without any EEG."
        return
    meaning = "That is not detectably above chance, and a higher score could have come from the confound."
    if row["above_chance"]:
        meaning = "It may have learned what else goes with the classes, and no analysis of these recordings can tell."
    yield f"The pipeline scores {row['balanced_accuracy']:.2f}. {meaning}"
    wanted = {confound.figures.get("control") for confound in confounds}
    for control in (each for each in controls if each.name in wanted):
        pairs = zip(control.pipelines, control.rows, strict=True)
        if own := next((own for pipeline, own in pairs if pipeline.recipe == best.recipe), None):
            score = f"{own['balanced_accuracy']:.2f}, where chance is {own['chance']:.2f}"
            yield f"control={control.name} measures {_HARMS[control.name]}: {score}."
            if not own["above_chance"]:
                yield f"That does not clear the result, as the control cannot see {_BLIND_SPOTS[control.name]}."
        else:
            yield f"Run control={control.name}, which measures {_HARMS[control.name]}."
    if None in wanted:
        yield "No control measures the harm of how or whom you recorded. A held-out site (folds=site) comes closest."


def of_time_of_night(section: Section) -> Iterator[Sentence]:
    """Say what the time alone scores on stages. That is a caution only where the pipeline does not clearly beat it."""
    best, row = section.best
    for finding in (each for each in best.findings if each.kind == TIME_OF_NIGHT):
        score = finding.figures["score"]
        if row["balanced_accuracy_low"] > score:
            yield f"The time of night alone scores {score:.2f}, and the pipeline is clearly above that."
        elif row["above_chance"]:
            yield caution(f"the time of night alone scores {score:.2f}, and the pipeline is not clearly above that.")


def of_pipelines(section: Section) -> Iterator[Sentence]:
    """Warn of what the pipelines themselves may know or erase."""
    if pretrained := [each.model_title for each in section.pipelines if each.runs[0].run.model.pretrained]:
        yield caution(
            f"{listed(list(dict.fromkeys(pretrained)), 'and')} was pretrained, and may have seen the test "
            "subjects. npa cannot know; public data sets are often part of such training."
        )
    if len({each.runs[0].run.folds.validation for each in section.pipelines}) > 1:
        yield limit(
            "Some pipelines set subjects aside for validation, and so trained on fewer. Give them "
            "folds.validation=0 for an even comparison."
        )
    runs = {each.condition_title: each.runs[0].run for each in section.pipelines}
    erased = [name for name, run in runs.items() if run.preprocess.equalises and run.adapt != "none"]
    if erased and not section.best[0].kind.own_scale:
        yield caution(
            f"{listed(erased, 'and')} gives every person the same spectrum, which is bound to erase what "
            f"differs between the {'subjects' if section.run.data.target else 'groups'}' spectra. adapt=none keeps it."
        )


def of_controls_and_data(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    for control in (each for each in controls if each.found and each.name != "removed"):
        target = section.target
        top = target.text(score_in(max(control.found, key=lambda row: gain_in(row).mean)).mean, 2)
        if control.name == "noise":
            failed = [each for each in section.pipelines if control.failure_of(each)]
            if others := [pipeline.title for pipeline in failed if pipeline is not section.best[0]]:
                yield caution(f"the score of {listed(others, 'and')} cannot be trusted: noise scores too.")
            if failed:
                continue
        meaning = "drift may carry part of the result" if control.name == "time" else "do not rely on the result yet"
        yield caution(f"the control with {control.title} scored {top}, {target.beats} {target.baseline}, so {meaning}.")
        if control.name != "time":
            yield LUCK_OR_LEAK
    if controls and not any(control.sections for control in controls):
        yield limit("No control has been run, so nothing rules out a leak yet.")
    elif any(control.name == "noise" and control.command for control in controls):
        yield limit("The best pipeline has not had the noise control, the only one that can see a leak in the signal.")
    results = section.best[0].runs[0].results
    if unscored := len(results["subjects"]) - len(section.best[0].subjects):
        yield limit(f"{unscored} of {len(results['subjects'])} subjects have only one class, and are not in the score.")
    yield from (limit(str(finding)) for finding in section.best[0].findings if finding.weight == Weight.NOTICE)
    table = quality_table(section)
    if doubtful := [row for row in table if row.flags]:
        reasons = Counter(flag for row in doubtful for flag in row.flags).most_common()
        counts = ", ".join(f"{flag} ({count})" for flag, count in reasons)
        yield limit(f"The data of {len(doubtful)} of {len(table)} subjects are doubtful: {counts}.")
