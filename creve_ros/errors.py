"""The one exception that users are meant to see."""


class CreveError(ValueError):
    """Unusable input or settings. The message names the cause and the fix."""
