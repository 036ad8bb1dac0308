"""Internal. The errors that a user can cause, each with its exit status."""

from dataclasses import dataclass


class VvcdError(Exception):
    """Something could not be done. The message says what and why."""

    exit_status = 1


class ConvergenceError(VvcdError):
    """The power flow has no solution, or none was found."""


@dataclass(frozen=True)
class Problem:
    """One fault in an input, shown as `points.csv, line 14: cause; remedy`."""

    file: str
    cause: str
    place: str = ""
    remedy: str = ""

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        what = "; ".join(part for part in (self.cause, self.remedy) if part)
        return f"{where}: {what}" if where else what


class InputError(VvcdError):
    """A file or an argument is wrong. The message has one line per problem."""

    exit_status = 2

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))
