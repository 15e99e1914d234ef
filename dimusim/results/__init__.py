"""One class for each kind of result, with its file and its text beside it."""
