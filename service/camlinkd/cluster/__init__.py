"""Many hosts as one fleet, over NATS. A host on its own is a plant of one node, and needs none of that."""
