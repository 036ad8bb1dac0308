"""Internal. State and history in SQLite."""
