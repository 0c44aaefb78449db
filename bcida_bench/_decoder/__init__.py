"""A method fitted for use on new people: its file, the data that it takes, and live use."""

#: The settings of ``compare`` that say what a method learns from, and how.
FIT_SETTINGS = ("subjects", "sessions", "task", "access", "calibration", "metric")
