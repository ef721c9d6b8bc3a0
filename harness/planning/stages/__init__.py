"""Turn the plan for the last year of a horizon into stages. docs/growth.md has the method."""
