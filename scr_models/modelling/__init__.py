"""What a family of models is, and the parts that every family builds its model from."""
