"""The engine: one scan in, one answer out. It owns no socket, file or clock."""
