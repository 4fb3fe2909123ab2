"""What is measured from a field, a sky or a series, and how that is distributed."""
