"""What is read back from a journal: tables, comparisons and explanations."""
