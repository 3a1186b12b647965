"""The pages: plain HTML, with no scripts."""
