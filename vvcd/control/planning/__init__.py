"""Internal. From the state estimate to this cycle's commands."""
