"""The report for quality control: one HTML file for a study, and a picture for each recording."""
