"""The paper's own resummation: the average over δμ around δμ*(ω)."""
