"""Internal. site.toml and points.csv to frozen settings: one loader for check, start and reload."""
