"""Tables that some engines keep in a tighter form, behind a view with the same name, columns and rows."""
