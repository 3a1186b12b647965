"""Agency tapes, edited into Phase I as they are read."""
