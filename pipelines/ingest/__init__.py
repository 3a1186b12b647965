"""From a file's content to its rows in the tables."""
