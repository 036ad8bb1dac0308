"""Internal. Wiring, schedule, signals, reload, sd_notify and the operator's socket."""
