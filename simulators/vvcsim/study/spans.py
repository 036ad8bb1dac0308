"""A study as spans of time that each start from a warm-up, and so can run anywhere, in any order.

Where it is cut depends on its length alone, so the figures are the same on any number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import ceil
from typing import Any

from vvcd.config.loader import Site
from vvcsim.scenario import Scenario
from vvcsim.study.results import Study

Progress = Callable[[str, float], None]  # what is running, and the share of the work that is done

_WANTED_SPANS = 16
_LONGEST_DAYS = 7  # so little is lost with a worker, and a year still keeps a cluster busy


def span_days(days: float) -> int:
    """Longer ones are truer to a daemon that never stops: each starts with whole budgets."""
    return min(max(ceil(days / _WANTED_SPANS), 1), _LONGEST_DAYS)


class Span(ABC):
    """It is pickled for a worker, and so is its outcome."""

    @abstractmethod
    def run(self, site: Site, scenario: Scenario, progress: Progress) -> Any: ...

    @abstractmethod
    def identity(self) -> bytes:
        """Of all that its outcome depends on, beside the site and the scenario."""


class Outline(ABC):
    """One site's study, before it has run."""

    site: Site
    scenario: Scenario
    weights: Sequence[float]  # by span: how much work it is

    @abstractmethod
    def span(self, number: int) -> Span: ...

    @abstractmethod
    def joined(self, outcomes: Sequence[Any]) -> Study: ...

    def run_here(self, progress: Progress) -> Study:
        outcomes, done = [], 0.0
        for number, weight in enumerate(self.weights):

            def report(what: str, share: float, done: float = done, weight: float = weight) -> None:
                progress(what, (done + share * weight) / sum(self.weights))

            outcomes.append(self.span(number).run(self.site, self.scenario, report))
            done += weight
        return self.joined(outcomes)
