"""The read-only server: pages, Madrigal's services and HAPI."""
