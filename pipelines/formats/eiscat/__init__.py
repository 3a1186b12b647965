"""EISCAT's dumps and results."""
