"""Claims as a regression, after Wu and Akbarov (2011): two forms of the problem, and three kinds of learner."""
