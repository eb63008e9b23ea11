"""The report as one HTML page: words and tables from Python, charts from the scripts here."""
