"""Internal. Argument parsing and rendering; no logic."""
