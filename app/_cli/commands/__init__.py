"""One module per group of commands. Each command is a thin call into the public API.

They reach it as `swobs.NAME`, which imports on first use and so keeps --help quick. A command's
docstring is its help.
"""
