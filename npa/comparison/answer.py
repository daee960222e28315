"""A comparison's answer, in a few plain sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from npa.comparison.breakdowns.learning import learning_curves
from npa.comparison.breakdowns.quality_table import quality_table
from npa.comparison.breakdowns.sites import site_scores
from npa.comparison.compare import Comparison, Section
from npa.comparison.names import capital
from npa.comparison.pipelines import Pipeline
from npa.comparison.ranking import ranking
from npa.comparison.rows import counted, gain_in, score_in
from npa.comparison.statements import Sentence, Statement, against_chance, as_statement, caution, listed, with_interval
from npa.comparison.trust import Control, clearly_above_chance, controls_of, is_subordinate
from npa.findings.record import Finding, Weight
from npa.findings.wording import TIME_OF_NIGHT
from npa.statistics.agreement import agreement
from npa.statistics.people import Rate

SPELLING = "In a command, the pipeline is "
_OPENING = 2  # sentences: the headline, and the score
_HARMS = {"time": "what drift within one class scores", "noise": "what this design scores without any effect"}
_BLIND_SPOTS = {
    "time": "a change between the classes, such as electrodes that settle during the first",
    "noise": "noisy channels or artefacts, which its noise lacks",
}
_LUCK_OR_LEAK = (
    "Luck puts about one such control in 40 above chance. Repeat it with more seeds: luck fades, and a leak stays."
)


@dataclass(frozen=True)
class Answer:
    section: Section
    statements: list[Statement]  # the first is the headline
    subordinate: bool  # the control of another section

    @property
    def title(self) -> str:
        return self.section.heading

    @property
    def sentences(self) -> list[str]:
        return [statement.text for statement in self.statements]


def answers(comparison: Comparison) -> list[Answer]:
    """Write an answer for each section. Controls follow the studies."""
    found = []
    for section in comparison.sections:
        subordinate = is_subordinate(section, comparison)
        sentences = _outcome(section) if subordinate else _whole_answer(section, controls_of(section, comparison))
        statements = [replace(each, text=capital(each.text)) for each in map(as_statement, sentences)]
        found.append(Answer(section, statements, subordinate))
    return sorted(found, key=lambda each: each.subordinate)


def _found_nothing(outcome: Sequence[Sentence]) -> bool:
    return as_statement(outcome[0]).role == "nothing found"


def _whole_answer(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    outcome: list[Sentence] = list(_distrust(section, controls))
    outcome = outcome or _with_artefacts(_outcome_in_detail(section), section, controls)
    details = list(_details(section, controls))
    cautions = [each for each in (*outcome, *details) if as_statement(each).role == "caution"]
    gravest = cautions[:1]  # They come in the order of their weight, and the first goes right under the score.
    others = [each for each in (*outcome, *details) if each not in gravest]
    opening = min(_OPENING, len(outcome))
    yield from (*others[:opening], *gravest, *others[opening:])


def _details(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    best = section.best[0]
    if best.spelling:
        yield Statement(f"{SPELLING}{best.spelling}.", "spelling")
    yield from _agreement(best)
    yield from _fit_of_number(section)
    yield from _people(best)
    yield from _covariates(best)
    yield from _sites(best)
    yield from _confounds(section, controls)
    yield from _time_of_night(section)
    yield from _design(section)
    yield best.runs[0].knowledge
    if any(best.results.get("context", ())):
        yield best.runs[0].seconds_behind
    yield from _cautions(section, controls)


def _outcome_in_detail(section: Section) -> list[Sentence]:
    """Add what the learning curve and the effects of the settings say, if anything was found."""
    sentences = list(_outcome(section))
    if _found_nothing(sentences):
        return sentences
    if curves := learning_curves(section):
        if len(curves[0].sizes) == len(section.pipelines):  # The curve is all that the section compares.
            sentences = []
        sentences += curves[0].sentences
    if section.effects:
        sentences += section.effects.sentences
    return sentences


def _distrust(section: Section, controls: Sequence[Control]) -> Iterator[str]:
    """Give the sentences that replace the outcome where the best pipeline scores on noise."""
    best, row = section.best
    target = section.target
    for failure in filter(None, (each.failure_of(best) for each in controls if each.name == "noise")):
        yield f"The score of {best.title} cannot be trusted."
        yield (
            f"It has a {target.title} of {target.text(score_in(row).mean)}, but on noise it still gets "
            f"{with_interval(failure, target)}, {against_chance(row, target)}."
        )
        does = "predicts the target" if section.run.data.target else "tells the classes apart"
        yield f"So the design or the preprocessing {does} without any EEG."
        if not (section.run.data.target or best.runs[0].run.data.equal_amounts):
            yield "Unequal amounts of the classes can do that: try data.balance=equal."
        yield _LUCK_OR_LEAK


def _with_artefacts(outcome: list[Sentence], section: Section, controls: Sequence[Control]) -> list[Sentence]:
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
        if uncleaned and not _found_nothing(outcome):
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


def _outcome(section: Section) -> Iterator[Sentence]:
    best, row = section.best
    count = len(section.pipelines)
    target = section.target
    score = f"a {target.title} of {target.text(score_in(row).mean)}"
    baseline = f"{target.baseline} ({target.text(row['chance'], 2)})"
    chance = f"{target.beats} {baseline}"
    if row["n_subjects"] < 2:
        scored = f"scored {target.top}, with" if count > 1 else "scored"
        yield f"{best.title} {scored} {score}; compare that with {baseline}."
        yield "One subject gives no interval and no test, and says nothing about other people."
        return
    score = f"a {target.title} of {with_interval(row, target)}"
    clear = any(clearly_above_chance(each, count) for each in section.rows)
    is_control = section.run.control != "none"
    n, units = counted(row)
    if row["n_sites"] and not is_control and not row["above_chance"] and _decodes_at_its_sites(best):
        yield f"{n} sites are too few to say that {best.title} decodes at a new one."
        yield f"It has {score}, {against_chance(row, target)}. The interval counts sites, and not subjects."
        return
    if not clear and (is_control or not any(each["above_chance"] for each in section.rows)):
        tried = f", given that {count} were tried" if any(each["above_chance"] for each in section.rows) else ""
        yield Statement(f"Nothing was found: nothing is {chance} by a detectable margin{tried}.", "nothing found")
        yield f"{f'The {target.top} score is that of' if count > 1 else 'It ran'} {best.title}, with {score}."
        if is_control:
            yield "That is as it should be for a control."
        elif row["detectable_above_chance"]:
            reach = target.text(row["detectable_above_chance"], 2)
            yield f"The study could have detected {reach} {target.beats} {target.baseline}."
        else:
            yield f"With {n} {units} this unlike each other, the study could easily have missed an effect of any size."
        return
    if is_control:
        yield f"This control is {chance}: {best.title} has {score}."
        meanings = {"time": "So time alone can be decoded.", "removed": "So artefacts go with the class."}
        yield meanings.get(section.run.control, _LUCK_OR_LEAK)
        return
    if count == 1:
        yield f"{best.title} {f'predicts {target.described()}' if section.run.data.target else 'decodes'} {chance}."
        yield f"It has {score}."
    else:
        yield from ranking(section, f"{score}, {against_chance(row, target)}")
    if not clear:
        yield f"With {count} pipelines tried on {n} {units}, even being {target.beats} {target.baseline} could be luck."
    whom = f"new {units}" if section.run.folds.across_subjects else "new data, after training on the same person"
    if _confounds_of(best):
        whom += " with the same confound"
    first = best.runs[0]
    given = f"if each person gives {first.gives}" if first.adaptation.calibrates else "without any calibration"
    if expected := section.expected:
        yield (
            f"On {whom}, expect {target.text(expected.mean, 2)} ({target.span(expected.low, expected.high, 2)}) "
            f"{given}. That allows for having picked the winner."
        )
    else:
        yield (
            f"On {whom}, expect {target.text(score_in(row).mean, 2)} {given}. "
            f"Expect {'less' if target.sign > 0 else 'a larger error'} if you chose this pipeline on these subjects."
        )
    if first.rescored:
        yield "The levels of calibration are compared on the test windows that all of them have."


def _decodes_at_its_sites(best: Pipeline) -> bool:
    return bool(best.kind.summary(best.subjects)[best.target.metric]["above_chance"])


def _people(best: Pipeline) -> Iterator[str]:
    def text(rate: Rate) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(rate["mean"], *rate["ci95"])

    if people := best.people:
        rates = "".join(f", the recall of {name} {text(rate)}" for name, rate in people["hit_rates"].items())
        if people["sensitivity"] and people["specificity"]:
            rates = f", sensitivity for {people['positive']} {text(people['sensitivity'])}"
            rates += f", specificity {text(people['specificity'])}"
        pooled = f" from all {len(best.runs)} seeds together" if len(best.runs) > 1 else ""
        yield (
            f"With one decision per person{pooled}, balanced accuracy is "
            f"{text(people['balanced_accuracy'])}{rates} and AUC "
            f"{text(people['auc'])}."
        )


def _sites(best: Pipeline) -> Iterator[str]:
    if scores := [each.score["mean"] for each in site_scores(best)]:
        yield f"At the {len(scores)} held-out sites it scores from {best.target.span(min(scores), max(scores), 2)}."


def _confounds_of(pipeline: Pipeline) -> list[Finding]:
    return [each for each in pipeline.findings if each.weight == Weight.CAUTION]


def _confounds(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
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


def _time_of_night(section: Section) -> Iterator[Sentence]:
    """Say what the time alone scores on stages. That is a caution only where the pipeline does not clearly beat it."""
    best, row = section.best
    for finding in (each for each in best.findings if each.kind == TIME_OF_NIGHT):
        score = finding.figures["score"]
        if row["balanced_accuracy_low"] > score:
            yield f"The time of night alone scores {score:.2f}, and the pipeline is clearly above that."
        elif row["above_chance"]:
            yield caution(f"the time of night alone scores {score:.2f}, and the pipeline is not clearly above that.")


def _agreement(best: Pipeline) -> Iterator[str]:
    if scores := agreement(best.subjects, best.results["classes"]):
        yield f"Over all windows, Cohen's kappa is {scores['kappa']:.2f} and macro F1 {scores['macro_f1']:.2f}."


def _fit_of_number(section: Section) -> Iterator[str]:
    row = section.best[1]
    if row.get("r2_low") is not None:
        r2 = f"Against the dummy, R² is {row['r2']:.2f} ({row['r2_low']:.2f} to {row['r2_high']:.2f})"
        if row["r_low"] is None:
            yield f"{r2}."
        else:
            yield f"{r2}. Within people, the correlation is {row['r']:.2f} ({row['r_low']:.2f} to {row['r_high']:.2f})."


def _covariates(best: Pipeline) -> Iterator[Sentence]:
    if not (scores := best.results.get("covariates")) or scores["gain"]["above_chance"] is None:
        return
    target, gain = best.target, scores["gain"]
    ends = target.span(gain["ci95"][0], gain["ci95"][1], signed=True)
    names = listed(scores["names"], "and")
    size = f"{target.text(gain['mean'], signed=True)} (95 % interval {ends})"
    alone, with_eeg = (target.text(each["mean"]) for each in (scores["alone"], scores["with_eeg"]))
    figures = f"From {names} alone, the {target.title} is {alone}, and with the EEG {with_eeg}: a gain of {size}."
    yield (
        f"The EEG adds to {names}." if gain["above_chance"] else caution(f"the EEG adds nothing detectable to {names}.")
    )
    yield figures


def _design(section: Section) -> Iterator[Sentence]:
    """Warn of what the pipelines themselves may know or erase."""
    if pretrained := [each.model_title for each in section.pipelines if each.runs[0].run.model.pretrained]:
        yield caution(
            f"{listed(list(dict.fromkeys(pretrained)), 'and')} was pretrained, and may have seen the test "
            "subjects. npa cannot know; public data sets are often part of such training."
        )
    runs = {each.condition_title: each.runs[0].run for each in section.pipelines}
    erased = [name for name, run in runs.items() if run.preprocess.equalises and run.adapt != "none"]
    if erased and not section.best[0].kind.own_scale:
        yield caution(
            f"{listed(erased, 'and')} gives every person the same spectrum, which is bound to erase what "
            f"differs between the {'subjects' if section.run.data.target else 'groups'}' spectra. adapt=none keeps it."
        )


def _cautions(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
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
            yield _LUCK_OR_LEAK
    if controls and not any(control.sections for control in controls):
        yield "No control has been run."
    elif any(control.name == "noise" and control.command for control in controls):
        yield "The best pipeline has not had the control with noise, the only one that can see a leak in the signal."
    results = section.best[0].runs[0].results
    if unscored := len(results["subjects"]) - len(section.best[0].subjects):
        yield f"{unscored} of {len(results['subjects'])} subjects have only one class, and are not in the score."
    yield from (str(finding) for finding in section.best[0].findings if finding.weight == Weight.NOTICE)
    table = quality_table(section)
    if doubtful := [row for row in table if row.flags]:
        reasons = Counter(flag for row in doubtful for flag in row.flags).most_common()
        counts = ", ".join(f"{flag} ({count})" for flag, count in reasons)
        yield f"The data of {len(doubtful)} of {len(table)} subjects are doubtful: {counts}."
