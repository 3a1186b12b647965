"""Settings and code tables."""

VERSION = "0.1.0"
