"""Scale a model's loads until its power flow gives the meters' readings. See docs/metered.md."""
