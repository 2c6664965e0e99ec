"""A starting method from a lab's usual run."""
