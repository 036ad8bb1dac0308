"""Internal. What a cycle hands to its caller."""
