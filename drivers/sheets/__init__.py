"""Files as people save them: any encoding, any separator, titles above the headings, and decimal commas."""
