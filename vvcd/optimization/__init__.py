"""Internal. The search for the best settings. No I/O and no clock."""
