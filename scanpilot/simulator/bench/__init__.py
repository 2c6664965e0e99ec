"""Measuring a service's latency under an instrument's load."""
