"""Feynman diagrams as plain graphs."""

from rfdiagmc.diagrams.families import topologies
from rfdiagmc.diagrams.topology import Topology

__all__ = ["Topology", "topologies"]
