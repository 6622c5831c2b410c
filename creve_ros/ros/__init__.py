"""The node: parameters, subscriptions, outgoing messages and diagnostics."""
