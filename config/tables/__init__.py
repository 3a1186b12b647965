"""Code tables, as CSV."""
