"""Internal. What is remembered: durable state, on which safety rests, and learnt state."""
