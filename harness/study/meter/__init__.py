"""Read a meter file, as historians and spreadsheets export it. See docs/metered.md."""
