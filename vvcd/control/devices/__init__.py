"""Internal. One file per way of commanding a device, and what they share."""
