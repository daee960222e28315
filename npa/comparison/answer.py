"""A comparison's answer, in a few plain sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from npa.comparison.breakdowns.learning import learning_curves
from npa.comparison.breakdowns.sites import site_scores
from npa.comparison.cautions import (
    LUCK_OR_LEAK,
    distrust,
    is_confounded,
    of_confounds,
    of_controls_and_data,
    of_pipelines,
    of_time_of_night,
    with_artefacts,
)
from npa.comparison.compare import Comparison, Section
from npa.comparison.names import capital
from npa.comparison.pipelines import Pipeline
from npa.comparison.ranking import ranking
from npa.comparison.rows import counted, score_in
from npa.comparison.statements import (
    Sentence,
    Statement,
    against_chance,
    as_statement,
    caution,
    found_nothing,
    limit,
    listed,
    with_interval,
)
from npa.comparison.trust import Control, clearly_above_chance, controls_of, is_subordinate
from npa.statistics.agreement import agreement
from npa.statistics.people import Rate

_OPENING = 2  # sentences: the headline, and the score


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

    @property
    def use(self) -> Statement | None:
        """What a new person must give, and what they can expect."""
        return self._first("use")

    @property
    def gravest(self) -> Statement | None:
        """The one caution that matters most."""
        if found_nothing(self.statements):  # What could have been missed then matters more than any confound.
            return self._first("limit") or self._first("caution")
        return self._first("caution") or self._first("limit")

    @property
    def details(self) -> list[Statement]:
        """All that a report's first screen does not show."""
        return [
            each for each in self.statements[1:] if each not in (self.use, self.gravest) and each.role != "spelling"
        ]

    def _first(self, role: str) -> Statement | None:
        return next((each for each in self.statements[1:] if each.role == role), None)


def answers(comparison: Comparison) -> list[Answer]:
    """Write an answer for each section. Controls follow the studies."""
    found = []
    for section in comparison.sections:
        subordinate = is_subordinate(section, comparison)
        sentences = _outcome(section) if subordinate else _whole_answer(section, controls_of(section, comparison))
        statements = [replace(each, text=capital(each.text)) for each in map(as_statement, sentences)]
        found.append(Answer(section, statements, subordinate))
    return sorted(found, key=lambda each: each.subordinate)


def _whole_answer(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    outcome: list[Sentence] = list(distrust(section, controls))
    outcome = outcome or with_artefacts(_outcome_in_detail(section), section, controls)
    details = list(_details(section, controls))
    cautions = [each for each in (*outcome, *details) if as_statement(each).role == "caution"]
    gravest = cautions[:1]  # They come in the order of their weight, and the first goes right under the score.
    others = [each for each in (*outcome, *details) if each not in gravest]
    opening = 1 if gravest == outcome[1:2] else min(_OPENING, len(outcome))
    yield from (*others[:opening], *gravest, *others[opening:])


def _details(section: Section, controls: Sequence[Control]) -> Iterator[Sentence]:
    best = section.best[0]
    if best.spelling:
        yield Statement(f"In a command, the pipeline is {best.spelling}.", "spelling")
    yield from _agreement(best)
    yield from _fit_of_number(section)
    yield from _people(best)
    yield from _covariates(best)
    yield from _sites(best)
    yield from of_confounds(section, controls)
    yield from of_time_of_night(section)
    yield from of_pipelines(section)
    yield best.runs[0].knowledge
    if any(best.results.get("context", ())):
        yield best.runs[0].seconds_behind
    yield from of_controls_and_data(section, controls)


def _outcome_in_detail(section: Section) -> list[Sentence]:
    """Add what the learning curve and the effects of the settings say, if anything was found."""
    sentences = list(_outcome(section))
    if found_nothing(sentences):
        return sentences
    if curves := learning_curves(section):
        if len(curves[0].sizes) == len(section.pipelines):  # The curve is all that the section compares.
            sentences = []
        sentences += curves[0].sentences
    if section.effects:
        sentences += section.effects.sentences
    return sentences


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
        yield limit("One subject gives no interval and no test, and says nothing about other people.")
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
            yield limit(f"The study could have detected a margin of {reach}, and may have missed a smaller one.")
        else:
            yield limit(f"With {n} {units} who differ this much, an effect of any size could have been missed.")
        return
    if is_control:
        yield f"This control is {chance}: {best.title} has {score}."
        meanings = {"time": "So time alone can be decoded.", "removed": "So artefacts go with the class."}
        yield meanings.get(section.run.control, LUCK_OR_LEAK)
        return
    if count == 1:
        does = f"predicts {target.described()}" if section.run.data.target else "decodes"
        doubt = ", but the design is confounded" if is_confounded(best) else ""
        yield f"{best.title} {does} {chance}{doubt}."
        yield f"It has {score}."
    else:
        yield from ranking(section, f"{score}, {against_chance(row, target)}")
    if not clear:
        yield limit(f"With {count} pipelines tried on {n} {units}, even beating {target.baseline} could be luck.")
    yield from _expectation(section)


def _expectation(section: Section) -> Iterator[Sentence]:
    """Say what a new person must give, and what score they can expect for it."""
    best, row = section.best
    target = section.target
    whom = f"new {counted(row)[1]}" if section.run.folds.across_subjects else "new data of the training subjects"
    if is_confounded(best):
        whom += " with the same confound"
    first = best.runs[0]
    given = f"if each person gives {first.gives}" if first.adaptation.calibrates else "without any calibration"
    if section.expected and not section.has_steady_winner:
        mean, low, high = section.expected
        yield Statement(
            f"On {whom}, expect {target.text(mean, 2)} ({target.span(low, high, 2)}) {given}. That differs from the "
            "best pipeline's own score, as it allows for the luck of having come first.",
            "use",
        )
    else:
        yield Statement(f"On {whom}, expect {target.text(score_in(row).mean, 2)} {given}.", "use")
    if not section.expected:
        yield f"Expect {'less' if target.sign > 0 else 'a larger error'} if you chose this pipeline on these subjects."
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
        auc = text(people["auc"])
        score = "the same" if best.scores_people else text(people["balanced_accuracy"])
        yield f"With one decision per person{pooled}, balanced accuracy is {score}{rates} and AUC {auc}."


def _sites(best: Pipeline) -> Iterator[str]:
    if scores := [each.score["mean"] for each in site_scores(best)]:
        yield f"At the {len(scores)} held-out sites it scores from {best.target.span(min(scores), max(scores), 2)}."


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
