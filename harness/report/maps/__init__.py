"""What the still map, the map in a browser and the GeoJSON files are made from."""
