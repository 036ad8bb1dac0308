"""Internal. Who has the site and each device: the two state tables, and what they write."""
