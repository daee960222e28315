"""How fast a person's statistics leave the training subjects'. See docs/explanation/calibration.md."""

from collections.abc import Iterator, Sequence

from npa.batching.windows import Person, Windows

PRIOR_WINDOWS = 4.0  # The training subjects' means count as much as this many of the person's windows.
# The same for each kind of statistics. Labelled trials come from one session, whose means the next ones do not share.
PRIORS = {"shrunk": PRIOR_WINDOWS, "shrunk_far": 30.0}
PRIOR_WINDOWS_OF_SPREAD = 30.0  # A variance needs more windows than a mean does.
TURN = 8  # windows between two updates of running statistics
MEMORY = 60.0  # windows, after which a running statistic has forgotten 63 % of one


def share_of(person: Person, prior: float) -> float:
    """Give the weight of a short calibration beside the training subjects' statistics, which weigh `prior` windows."""
    return len(person.weights) / (len(person.weights) + prior)


def shares_in_turn(turns: Sequence[Windows], prior: float) -> Iterator[float]:
    """Give the weight of each turn in an exponentially weighted mean, which starts at the weight `prior`."""
    weight = prior
    for windows in turns:
        weight = weight * (1 - 1 / MEMORY) ** len(windows.rows) + len(windows.rows)
        yield len(windows.rows) / weight


def share_after(n_turns: int, prior: float) -> float:
    """Give the same for a whole turn that follows so many whole ones."""
    decay = (1 - 1 / MEMORY) ** TURN
    kept = decay ** (n_turns + 1)
    return TURN / (prior * kept + TURN * (1 - kept) / (1 - decay))
