"""Thermo's Tribrid and Exploris instruments, through their instrument API (IAPI) and pythonnet."""
