"""What a receiver's log needs beyond a plain table: its headings, bad rows, frame and units."""
