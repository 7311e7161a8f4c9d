"""What runs in a producer's own process. The service never imports this."""
