"""What is worked out of a journal, for the tables and the pages alike."""
