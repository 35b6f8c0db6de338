"""What compiled code is written with. It knows no model."""
