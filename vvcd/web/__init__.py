"""Internal. The status page, health routes and metrics."""
