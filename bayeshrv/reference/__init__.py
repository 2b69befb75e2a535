"""What is usual in healthy people: the shipped ranges, and which recordings they suit."""
