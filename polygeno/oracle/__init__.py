"""How well a caller that knew every parameter would do, at each depth (Gerard et al., 2.12)."""
