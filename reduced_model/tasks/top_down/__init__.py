"""The context task: a top-down prior whose mean and reliability change from trial to trial."""
