"""The common quantities, derived from records of any format."""
