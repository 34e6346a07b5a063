"""The spec: its keys, how it is read, and how an error finds its line."""
