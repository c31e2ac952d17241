"""All diagrams of an order at once, as determinants; see docs/explanation/impurity.md."""
