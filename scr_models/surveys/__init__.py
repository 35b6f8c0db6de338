"""How animals are recorded. Each survey states its likelihood in plain array arithmetic."""
