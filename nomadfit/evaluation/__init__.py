"""How well a fit or a tagger did. Truth is used here, and only to measure."""
