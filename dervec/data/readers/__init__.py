"""One reader for each format. They turn a file into readings and leave the calendar to others."""
