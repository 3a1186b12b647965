"""Fetching a Madrigal site's files into a folder."""
