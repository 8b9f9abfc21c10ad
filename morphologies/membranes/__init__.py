"""What covers a shape: channels, passive membranes, and their compiled mechanisms."""
