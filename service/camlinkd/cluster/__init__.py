"""Many hosts as one site, over NATS. A service without `[cluster]` imports none of this."""
