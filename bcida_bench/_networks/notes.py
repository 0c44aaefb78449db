"""How a fold tells the user something that is no fault."""


class Note(UserWarning):
    """What was found out about a network, or done for it. A run lists these among its notes."""
