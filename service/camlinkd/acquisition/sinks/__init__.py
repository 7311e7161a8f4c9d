"""Those who take a stream's frames."""
