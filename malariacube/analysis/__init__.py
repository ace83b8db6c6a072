"""What is done with a finished release: aggregate, change, compare and export."""
