"""Views of a run for a paper: its table, its methods section and its references."""
