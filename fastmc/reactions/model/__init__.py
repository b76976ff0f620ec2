"""What a network is: its parts, their expressions, and the text that they are read from."""
