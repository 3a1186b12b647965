"""The tables and views: those that all formats share, and one module or folder a format."""
