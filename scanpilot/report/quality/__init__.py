"""Quality control: what is measured of an injection, and how it is judged against the earlier ones."""
