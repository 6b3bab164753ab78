"""Speed, memory and start-up time, beside what an expert would write instead."""
