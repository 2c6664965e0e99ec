"""The record of a run: all that was received and decided."""
