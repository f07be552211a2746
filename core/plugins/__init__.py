"""Users' own methods: a function in this process, or a method file in a process of its own."""
