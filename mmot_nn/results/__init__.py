"""What a run hands back: the `Result`, its files, its summary and its report."""
