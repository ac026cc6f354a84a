"""Results for people: findings, figures, the HTML page, the terminal summary and the files."""
