"""The analyses of spectrum files, which need no service."""
