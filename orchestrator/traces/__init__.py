"""Users' request traces: reading, summarising, sampling and exporting. See docs/traces.md."""
