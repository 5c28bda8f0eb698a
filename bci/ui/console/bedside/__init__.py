"""The console's parts for the people beside a patient: the verdict, questions and answers, notes, and prompts."""
