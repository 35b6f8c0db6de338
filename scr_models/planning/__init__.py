"""Before a survey: how precise it will be, and where its traps should go."""
