"""The default method: tracks, consensus and the box."""
