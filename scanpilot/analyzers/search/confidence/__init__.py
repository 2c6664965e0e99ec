"""From scores to probabilities, q-values and proteins."""
