"""The control link: ZeroMQ messages and keys."""
