"""From posterior draws to labelled tables in the user's units."""
