"""What a session starts from: the participant's earlier sessions, the model that its file names, or a stand-in."""
