"""Files of questions as people and spreadsheets save them."""
