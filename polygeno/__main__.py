"""`python -m polygeno`, for where the command is not on the PATH."""

from polygeno.cli import main

main()
