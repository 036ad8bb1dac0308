"""Internal. What the cycle knows of a site: its points, policies and setup."""
