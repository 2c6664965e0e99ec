"""What became of an ion and why, for `explain` and for the report's search.

The page's scripts repeat `lookup` and `story` with the same tables and patterns, and a test compares the two.
"""
