"""Analyses of whole files, with no service."""
