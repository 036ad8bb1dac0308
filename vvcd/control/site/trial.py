"""Days on and off, by which a saving is measured. Days are numbered by the site's calendar."""

from dataclasses import dataclass

ON, OFF = "on", "off"


@dataclass(frozen=True)
class TrialSchedule:
    first_day: int
    last_day: int
    days_on: int
    days_off: int

    def kind_of(self, day: int | None) -> str:
        """Empty outside the trial."""
        if day is None or not self.first_day <= day <= self.last_day:
            return ""
        return ON if (day - self.first_day) % (self.days_on + self.days_off) < self.days_on else OFF
