"""Real-frequency diagrammatic Monte Carlo."""
