"""Intact proteins: their charges and masses, and their identity from fragments."""
