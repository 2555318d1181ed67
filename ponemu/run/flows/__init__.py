"""Users' flows as the host sees them: it makes their packets, and checks what is delivered."""
