"""The charge of a precursor whose isotopes the survey scan did not resolve."""
