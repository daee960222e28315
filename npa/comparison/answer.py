"""A comparison's answer, in a few plain sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from npa.comparison.breakdowns.learning import learning_curves
from npa.comparison.breakdowns.quality_table import quality_table
from npa.comparison.breakdowns.sites import site_scores
from npa.comparison.compare import Comparison, Section, paired_difference
from npa.comparison.names import capital
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import ComparisonRow, counted
from npa.comparison.trust import Control, clearly_above_chance, controls_of, is_subordinate
from npa.findings.record import Finding, Weight
from npa.findings.wording import TIME_OF_NIGHT
from npa.statistics.agreement import agreement
from npa.statistics.inference import ALPHA, corrected_p, holm
from npa.statistics.people import Rate

SPELLING = "In a command, the pipeline is "
_LONGEST_HEADLINE = 130
_MOST_NAMED = 3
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
class Statement:
    """A sentence of the answer. Its role says how a page shows it, and whether it reports a null result."""

    text: str
    role: Literal["plain", "nothing found", "caution", "spelling"] = "plain"


Sentence = Statement | str  # A string is a plain statement.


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
        statements = [replace(each, text=capital(each.text)) for each in map(_as_statement, sentences)]
        found.append(Answer(section, statements, subordinate))
    return sorted(found, key=lambda each: each.subordinate)


def _as_statement(sentence: Sentence) -> Statement:
    return sentence if isinstance(sentence, Statement) else Statement(sentence)


def _caution(text: str) -> Statement:
    return Statement(f"Caution: {text}", "caution")


def _found_nothing(outcome: Sequence[Sentence]) -> bool:
    return _as_statement(outcome[0]).role == "nothing found"


def _whole_answer(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    outcome: list[Sentence] = list(_distrust(section, controls))
    outcome = outcome or _with_artefacts(_outcome_in_detail(section), section, controls)
    details = list(_details(section, controls))
    cautions = [each for each in (*outcome, *details) if _as_statement(each).role == "caution"]
    gravest = cautions[:1]  # They come in the order of their weight, and the first goes right under the score.
    others = [each for each in (*outcome, *details) if each not in gravest]
    opening = min(_OPENING, len(outcome))
    yield from (*others[:opening], *gravest, *others[opening:])


def _details(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    best = section.best[0]
    if best.spelling:
        yield Statement(f"{SPELLING}{best.spelling}.", "spelling")
    yield from _agreement(best)
    yield from _people(best)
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
    for failure in filter(None, (each.failure_of(best) for each in controls if each.name == "noise")):
        yield f"The score of {best.title} cannot be trusted."
        yield (
            f"It has a balanced accuracy of {row['balanced_accuracy']:.3f}, but on noise it still gets "
            f"{failure['balanced_accuracy']:.3f} (95 % interval {failure['balanced_accuracy_low']:.3f} to "
            f"{failure['balanced_accuracy_high']:.3f}), where chance is {row['chance']:.2f}."
        )
        yield "So the design or the preprocessing tells the classes apart without any EEG."
        if not best.runs[0].run.data.equal_amounts:
            yield "Unequal amounts of the classes can do that: try data.balance=equal."
        yield _LUCK_OR_LEAK


def _with_artefacts(outcome: list[Sentence], section: Section, controls: Sequence[Control]) -> list[Sentence]:
    """A higher score is not cleaner data."""
    best = section.best[0]
    control = next((each for each in controls if each.name == "removed"), None)
    uncleaned = not best.runs[0].run.preprocess.personal
    if control and control.found:
        row = max(control.found, key=lambda row: row["balanced_accuracy"])
        cleaned = control.pipelines[control.rows.index(row)].condition_title
        finding = _caution(
            f"what the cleaning of {cleaned} takes away scores {row['balanced_accuracy']:.2f} by itself "
            f"(95 % interval {row['balanced_accuracy_low']:.2f} to {row['balanced_accuracy_high']:.2f}). So part of "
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
    score = f"a balanced accuracy of {row['balanced_accuracy']:.3f}"
    chance = f"chance ({row['chance']:.2f})"
    if row["n_subjects"] < 2:
        scored = "scored highest, with" if count > 1 else "scored"
        yield f"{best.title} {scored} {score}; compare that with {chance}."
        yield "One subject gives no interval and no test, and says nothing about other people."
        return
    score += f" (95 % interval {row['balanced_accuracy_low']:.3f} to {row['balanced_accuracy_high']:.3f})"
    clear = any(clearly_above_chance(each, count) for each in section.rows)
    is_control = section.run.control != "none"
    n, units = counted(row)
    if row["n_sites"] and not is_control and not row["above_chance"] and _decodes_at_its_sites(best):
        yield f"{n} sites are too few to say that {best.title} decodes at a new one."
        yield f"It has {score}, where chance is {row['chance']:.2f}. The interval counts sites, and not subjects."
        return
    if not clear and (is_control or not any(each["above_chance"] for each in section.rows)):
        tried = f", given that {count} were tried" if any(each["above_chance"] for each in section.rows) else ""
        yield Statement(f"Nothing was found: nothing is above {chance} by a detectable margin{tried}.", "nothing found")
        yield f"{'The highest score is that of' if count > 1 else 'It ran'} {best.title}, with {score}."
        if is_control:
            yield "That is as it should be for a control."
        elif row["detectable_above_chance"]:
            yield f"The study could have detected {row['detectable_above_chance']:.2f} above chance."
        else:
            yield f"With {n} {units} this unlike each other, the study could easily have missed an effect of any size."
        return
    if is_control:
        yield f"This control is above {chance}: {best.title} has {score}."
        meanings = {"time": "So time alone can be decoded.", "removed": "So artefacts go with the class."}
        yield meanings.get(section.run.control, _LUCK_OR_LEAK)
        return
    if count == 1:
        yield f"{best.title} decodes above {chance}."
        yield f"It has {score}."
    else:
        yield from _ranking(section, f"{score}, where chance is {row['chance']:.2f}")
    if not clear:
        yield f"With {count} pipelines tried on {n} {units}, even being above chance could be luck."
    whom = f"new {units}" if section.run.folds.across_subjects else "new data, after training on the same person"
    if _confounds_of(best):
        whom += " with the same confound"
    first = best.runs[0]
    given = f"if each person gives {first.gives}" if first.adaptation.calibrates else "without any calibration"
    if expected := section.expected:
        yield (
            f"On {whom}, expect {expected.mean:.2f} ({expected.low:.2f} to {expected.high:.2f}) {given}. "
            "That allows for having picked the winner."
        )
    else:
        yield (
            f"On {whom}, expect {row['balanced_accuracy']:.2f} {given}. "
            "Expect less if you chose this pipeline on these subjects."
        )
    if first.rescored:
        yield "The levels of calibration are compared on the test windows that all of them have."


def _decodes_at_its_sites(best: Pipeline) -> bool:
    return bool(best.kind.summary(best.subjects)["balanced_accuracy"]["above_chance"])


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
        yield f"At the {len(scores)} held-out sites it scores from {min(scores):.2f} to {max(scores):.2f}."


def _confounds_of(pipeline: Pipeline) -> list[Finding]:
    return [each for each in pipeline.findings if each.weight == Weight.CAUTION]


def _confounds(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    """Set what decodes without any EEG beside the best pipeline, and name the controls that measure the harm."""
    best, row = section.best
    confounds = _confounds_of(best)
    if not confounds:
        return
    for confound in confounds:
        yield _caution(confound.text[0].lower() + confound.text[1:])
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
            yield _caution(f"the time of night alone scores {score:.2f}, and the pipeline is not clearly above that.")


def _agreement(best: Pipeline) -> Iterator[str]:
    if scores := agreement(best.subjects, best.results["classes"]):
        yield f"Over all windows, Cohen's kappa is {scores['kappa']:.2f} and macro F1 {scores['macro_f1']:.2f}."


def _design(section: Section) -> Iterator[Sentence]:
    """Warn of what the pipelines themselves may know or erase."""
    if pretrained := [each.model_title for each in section.pipelines if each.runs[0].run.model.pretrained]:
        yield _caution(
            f"{_listed(list(dict.fromkeys(pretrained)), 'and')} was pretrained, and may have seen the test "
            "subjects. npa cannot know; public data sets are often part of such training."
        )
    runs = {each.condition_title: each.runs[0].run for each in section.pipelines}
    erased = [name for name, run in runs.items() if run.preprocess.equalises and run.adapt != "none"]
    if erased and not section.best[0].kind.own_scale:
        yield _caution(
            f"{_listed(erased, 'and')} gives every person the same spectrum, which is bound to erase what "
            "differs between the groups' spectra. adapt=none keeps it."
        )


def _ranking(section: Section, score: str) -> Iterator[str]:
    """The best against its reference, or else against the runner-up; and which others are as good."""
    best, row = section.best
    pairs = list(zip(section.pipelines, section.rows, strict=True))
    others = [
        pipeline
        for pipeline, _ in sorted(pairs, key=lambda pair: -pair[1]["balanced_accuracy"])
        if pipeline is not best
    ]
    rival, p, n_tests = _rival(section, best, row, others)
    lead = paired_difference(best.differences(rival), float(rival.scores.mean()))
    size = f"{lead['difference']:.3f} (95 % interval {lead['difference_low']:.3f} to {lead['difference_high']:.3f}"
    size += f"; corrected p = {p:.2g})"
    adjusted = holm([corrected_p(best.differences(pipeline)) for pipeline in others])
    level = [
        pipeline for pipeline, each in zip(others, adjusted, strict=True) if each >= ALPHA and pipeline is not rival
    ]
    if p < ALPHA:
        yield f"{best.title} did best."
        yield f"It has {score}, and beat {_beside(rival, best)} by {size}."
    else:
        headline = f"No difference was detected between the highest scorer, {best.title}, and {_beside(rival, best)}."
        if len(headline) <= _LONGEST_HEADLINE:
            yield headline
            yield f"The first has {score}, and leads by {size}."
        else:
            yield "No difference was detected between the highest scorer and its rival."
            yield f"The first is {best.title}. It has {score}, and leads {_beside(rival, best)} by {size}."
        n, units = counted(row)
        if 2.0 ** (1 - n) * n_tests >= ALPHA:
            among = f" among {n_tests} comparisons" if n_tests > 1 else ""
            yield f"With {n} {units}, no difference of any size could have been detected{among}."
        elif lead["detectable_difference"]:
            alone = ", as its only comparison" if n_tests > 1 else ""
            yield f"The study could have detected {lead['detectable_difference']:.2f}{alone}."
        else:
            yield "The study could easily have missed a gain of any size."
    if len(level) > _MOST_NAMED**2:
        yield f"It cannot be told apart from {len(level)} more of the {len(pairs)} pipelines."
    elif level:
        equals = _listed([_beside(each, best) for each in level], "or")
        either = " either" if p >= ALPHA else ""
        yield f"It cannot be told apart from {equals}{either}."
    behind = [
        _beside(pipeline, best)
        for pipeline in others
        if pipeline is not rival and all(pipeline is not each for each in level)
    ]
    if behind and p >= ALPHA:
        yield f"It is detectably ahead of {_listed(behind, 'and')}."


def _beside(pipeline: Pipeline, best: Pipeline) -> str:
    """Their common decoder goes unsaid."""
    return pipeline.condition_title if pipeline.model == best.model else pipeline.title


def _rival(
    section: Section, best: Pipeline, row: ComparisonRow, others: Sequence[Pipeline]
) -> tuple[Pipeline, float, int]:
    """Choose the best pipeline's rival.

    Give it with the corrected p, which is the table's where that has the pair, and the number of tests behind it.
    """
    tested = {
        pipeline.name: each
        for pipeline, each in zip(section.pipelines, section.rows, strict=True)
        if each["p_holm"] is not None
    }
    for pipeline in (pipeline for pipeline in others if pipeline.model == best.model):
        if row["p_holm"] is not None and row["reference"] == pipeline.condition:
            return pipeline, row["p_holm"], len(tested)
    for pipeline in (each for each in others if each.model == best.model and each.name in tested):
        if tested[pipeline.name]["reference"] == best.condition:
            return pipeline, float(tested[pipeline.name]["p_holm"] or 0), len(tested)
    n_pairs = len(others) * (len(others) + 1) // 2  # any of which could have come first and second
    return others[0], min(1.0, n_pairs * corrected_p(best.differences(others[0]))), n_pairs


def _cautions(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    for control in (each for each in controls if each.found and each.name != "removed"):
        top = max(row["balanced_accuracy"] for row in control.found)
        if control.name == "noise":
            failed = [each for each in section.pipelines if control.failure_of(each)]
            if others := [pipeline.title for pipeline in failed if pipeline is not section.best[0]]:
                yield _caution(f"the score of {_listed(others, 'and')} cannot be trusted: noise scores too.")
            if failed:
                continue
        meaning = "drift may carry part of the result" if control.name == "time" else "do not rely on the result yet"
        yield _caution(f"the control with {control.title} scored {top:.2f}, above chance, so {meaning}.")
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
        listed = ", ".join(f"{flag} ({count})" for flag, count in reasons)
        yield f"The data of {len(doubtful)} of {len(table)} subjects are doubtful: {listed}."


def _listed(names: Sequence[str], word: str) -> str:
    shown = list(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        shown.append(f"{len(names) - _MOST_NAMED} more")
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
