"""Variables and correlations from CSV and xlsx files, as people save them."""
