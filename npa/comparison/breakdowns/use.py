"""What a new person gets from the best pipeline, at each level of `adapt=` that has been measured."""

from dataclasses import dataclass

from npa.comparison.compare import Section
from npa.comparison.pipelines import FinishedRun
from npa.comparison.sections import CALIBRATION_KEYS, same_data
from npa.config.adaptation import LEVELS, TIMED
from npa.errors import InputError
from npa.statistics.scores import Estimate
from npa.study.folder import RunFolder
from npa.study.levels import level_folder, on_common_windows
from npa.study.records import level_cautions

_OF_A_FIT = ("folds.name", "folds.n", "folds.train_subjects")  # `npa fit` scores new people, whatever the run did.


@dataclass(frozen=True)
class LevelScore:
    run: FinishedRun  # with the scores of all its windows
    common: Estimate | None  # on the windows that all levels have

    @property
    def score(self) -> Estimate:
        return self.run.results["summary"][self.run.target.metric]

    @property
    def cautions(self) -> list[str]:
        return level_cautions(self.run.results)


def level_scores(section: Section) -> list[LevelScore]:
    """Gather the best pipeline's first seed at its other levels: from the same sweep, and from what `npa fit` left."""
    best = section.best[0].runs[0]
    candidates = [
        pipeline.runs[0] for pipeline in section.pipelines if _alike_but_for(pipeline.runs[0], best, CALIBRATION_KEYS)
    ]
    fitted = [_stored(RunFolder(level_folder(best.folder, level))) for level in LEVELS]
    candidates += [run for run in fitted if run and _alike_but_for(run, best, CALIBRATION_KEYS + _OF_A_FIT)]
    distinct: dict[str, FinishedRun] = {}
    for run in candidates:
        if same_data(best, run) and (run.run.folds.across_subjects or len(best.results["subjects"]) == 1):
            distinct.setdefault(run.adapt, FinishedRun(run.folder, run.folder.results()) if run.rescored else run)
    runs = sorted(distinct.values(), key=_order)
    common = on_common_windows([(run.folder, run.results) for run in runs]) if len(runs) > 1 else None
    return [
        LevelScore(run, common[index]["summary"][run.target.metric] if common else None)
        for index, run in enumerate(runs)
    ]


def calibration_curves(scores: list[LevelScore]) -> dict[str, list[LevelScore]]:
    """Give the levels that were measured with several amounts of calibration, each from the least to the most."""
    curves = {level: [each for each in scores if each.run.run.adapt == level and each.common] for level in TIMED}
    return {level: points for level, points in curves.items() if len(points) > 1}


def _stored(folder: RunFolder) -> FinishedRun | None:
    try:
        return FinishedRun(folder, folder.results())
    except InputError:
        return None


def _alike_but_for(run: FinishedRun, other: FinishedRun, keys: tuple[str, ...]) -> bool:
    """Tell whether two runs have the same recipe apart from those `keys`."""
    first, second = ({key: value for key, value in each.recipe.items() if key not in keys} for each in (run, other))
    return first == second


def _order(run: FinishedRun) -> tuple[int, bool, float]:
    adaptation = run.adaptation
    rank = LEVELS.index(adaptation.level) if adaptation.level in LEVELS else len(LEVELS)
    return rank, adaptation.first_session, adaptation.seconds
