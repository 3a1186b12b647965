"""SSIES processing: agency tapes to Phase I to Phase II."""
