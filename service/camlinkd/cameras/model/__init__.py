"""What a camera model is: its features, registers and rules, and the planning of a change. Nothing here does I/O."""
