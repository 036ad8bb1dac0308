"""Internal. Stands between the plan and the wire, and can only refuse. Start with `rules`."""
