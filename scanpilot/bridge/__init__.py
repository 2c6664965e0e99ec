"""Real instruments. Written from the vendors' published interfaces, and never run on hardware."""
