"""Tables, from text or a workbook: their headers, their cells, and the quantities in their columns."""
