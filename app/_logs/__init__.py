"""Logs of plant data in, tables of estimates out. Both are streamed, in flat memory."""
