"""Numerics over arrays: peaks, isotopes, envelopes, charge and tracking."""
