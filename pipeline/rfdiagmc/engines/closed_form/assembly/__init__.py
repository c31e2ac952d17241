"""From stored pole amplitudes to a series."""
