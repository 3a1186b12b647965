"""Text files of geophysical indices, from CelesTrak and GFZ."""
