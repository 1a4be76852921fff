"""Tables of numbers in text, which several formats share: where they start and what they mean."""
