"""Whole jobs, from files to results. They return data, and leave printing to the commands."""
