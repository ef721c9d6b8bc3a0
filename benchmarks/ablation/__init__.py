"""What each part of a search buys: it is taken out, and the same studies are searched again."""
