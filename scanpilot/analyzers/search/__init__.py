"""Identifying peptides from fragment scans. It owns no socket, file or clock."""
