"""This folder tells what the sample is made of. Start at `Composition`."""
