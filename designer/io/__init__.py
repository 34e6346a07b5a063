"""Users' files: specs, models, traces, tables of text and saved designs."""
