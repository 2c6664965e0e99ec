"""The virtual instrument, and the spectra that it measures."""
