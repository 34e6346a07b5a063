"""The report: what it says is decided here, and templates/report only lays it out."""
