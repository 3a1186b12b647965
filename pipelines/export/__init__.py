"""Writers of a selection, one a kind of output."""
