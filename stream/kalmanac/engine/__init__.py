"""The deterministic core: records in, outputs out."""
