"""What a yearly budget buys on a line."""
