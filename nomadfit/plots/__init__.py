"""Pictures. Each function draws numbers that it is given on a figure that needs no display."""
