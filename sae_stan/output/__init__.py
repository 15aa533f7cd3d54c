"""Maps, reports, spreadsheets and saved fits."""
