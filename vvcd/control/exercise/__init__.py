"""Internal. The acceptance test, with no I/O and no clock. Start with `procedure`."""
