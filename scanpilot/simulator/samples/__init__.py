"""Simulated samples: their molecules, labels and elution."""
