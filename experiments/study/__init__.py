"""What a study is: its definition, its methods, its limits, and the runs that it is planned into."""
