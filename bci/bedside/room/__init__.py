"""What a session with a patient shows and offers the people beside them."""
