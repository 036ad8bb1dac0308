"""Internal. What the two reports share, and the report of a site's operation."""
