"""What a score measures: controls that look for the answer where it should not be."""
