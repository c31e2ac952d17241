from plain_chunks import plain_chunks  # noqa: F401
