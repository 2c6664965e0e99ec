"""The feed that needs no licence: it follows an instrument's files as they are written, and only listens."""
