"""Records of different files that are versions of one another, and the choice among them."""
