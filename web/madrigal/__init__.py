"""Madrigal's web services, as its client madrigalWeb calls them."""
