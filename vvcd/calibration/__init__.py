"""Internal. Judges a model and its meters by their readings. Start with `judgement`."""
