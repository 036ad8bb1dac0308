from dataclasses import dataclass


@dataclass
class SetClocks:
    """A system whose time a test sets."""

    wall: float = 1_800_000_000.0
    uptime: float = 500.0
    boot: str | None = "first"

    def advance(self, seconds):
        self.wall += seconds
        self.uptime += seconds

    def wall_s(self):
        return self.wall

    def uptime_s(self):
        return self.uptime

    def boot_id(self):
        return self.boot
