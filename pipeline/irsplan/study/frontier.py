"""The cheapest cost for every number of covered cells."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from irsplan.console import Advance, progress
from irsplan.planning.model.deadline import Deadline
from irsplan.planning.model.general import required_weight
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import check_methods
from irsplan.study.ledger import PROVERS, Ledger, load_solvers
from irsplan.study.points import Point, Setting

_FIRST_ROUND_SHARE = 0.6  # of the time limit, if every point used all its allowance
_LEAST_ALLOWANCE_S = 0.5


def frontier(
    scenario: Scenario,
    methods: Sequence[str] = ("exact",),
    *,
    up_to: float = 1.0,
    time_limit_s: float = 120,
    folder: Path | None = None,
) -> list[Point]:
    """Return each method's point for every number of cells, from those covered already up to a share of all.

    With weights, the points are as many equal steps of their sum.
    The time limit is for one method's whole curve. `folder` holds the modules of `module:function` methods.
    """
    folder = folder or Path.cwd()
    check_methods(methods, folder)
    load_solvers()
    ledger, cells = Ledger(scenario, folder), scenario.gains.beta.size
    steps = (count / cells for count in range(required_weight(up_to, cells) + 1))
    shares = [ledger.share_before, *(share for share in steps if share > ledger.share_before)]
    settings = [Setting.of(scenario)._replace(coverage=share) for share in shares]
    for method in methods:
        with progress(f"Frontier of {method}", len(settings)) as advance:
            work = _prove if method in PROVERS else _try_each
            work(ledger, method, settings, Deadline.after(time_limit_s), advance)
    return [ledger.point(method, setting) for method in methods for setting in settings]


def _prove(ledger: Ledger, method: str, settings: list[Setting], deadline: Deadline, advance: Advance) -> None:
    """Give the open points a short time each, and those still open ever longer, until the time is up."""
    waiting = [settings[index] for index in _coarse_to_fine(len(settings))]
    allowance_s = max(_LEAST_ALLOWANCE_S, _FIRST_ROUND_SHARE * deadline.seconds / len(waiting))
    while waiting and not deadline.passed:
        still_open = []
        for setting in waiting:
            if deadline.passed:
                return
            if not ledger.settled(method, setting):
                ledger.solve(method, setting, min(allowance_s, deadline.left_s))
            if ledger.settled(method, setting):
                advance(1)
            else:
                still_open.append(setting)
        waiting = still_open
        allowance_s = max(2 * allowance_s, deadline.left_s / max(1, len(waiting)))


def _try_each(ledger: Ledger, method: str, settings: list[Setting], deadline: Deadline, advance: Advance) -> None:
    """Run a heuristic once at each point, on an even share of the time that is left."""
    for done, setting in enumerate(settings):
        ledger.solve(method, setting, max(deadline.left_s / (len(settings) - done), 0.01))
        advance(1)


def _coarse_to_fine(count: int) -> Iterator[int]:
    """Yield 0 to count − 1: the last, then ever finer steps down from it, so that a run cut short still spans all."""
    yield count - 1
    for steps in sorted(range(1, count), key=lambda steps: (-(steps & -steps), -steps)):
        yield count - 1 - steps
