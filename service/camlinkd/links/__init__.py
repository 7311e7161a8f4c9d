"""Serial byte pipes, and the exchanges that run over them."""
