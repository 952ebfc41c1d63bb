"""The text that a run writes from its stored datasets: the summary, the table and the verdict."""
