"""The detector: its planes, field and material, and their YAML form."""
