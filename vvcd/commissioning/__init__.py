"""Internal. Bringing up a site: what `vvcd init` proposes and `vvcd check --connect` verifies."""
