"""Stand-ins for an instrument: a recorded run, and a virtual one."""
