"""Camera Link cameras on the network. Only `camlinkd.grabbers` is public; other modules may change."""
