"""One run, from pubs to result: the stages joined, round by round."""
