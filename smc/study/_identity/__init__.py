"""What decides a study's results: its values, its code and the files that the code reads."""
