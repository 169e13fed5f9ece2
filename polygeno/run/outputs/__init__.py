"""What `fit` writes beside the calls: their fields and header lines, and the table of samples."""
