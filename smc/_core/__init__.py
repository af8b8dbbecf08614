"""What several folders share: argument checks, arrays, graphs and atomic writes."""
