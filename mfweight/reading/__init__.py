"""Tables to a survey: roles, designs, memberships, steps and answers."""
