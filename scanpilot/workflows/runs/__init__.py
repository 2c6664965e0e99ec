"""Runs through a service, from a recorded, a virtual or a real instrument."""
