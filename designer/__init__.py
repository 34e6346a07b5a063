"""From a spec to certified gains. Knows no C."""
