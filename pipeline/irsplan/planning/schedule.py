"""How a time limit is shared out. Each figure is a share of the time that its stage was given."""

# One method
KINDS_ALONE = 0.4  # out of the first method's time
METHOD, COSTLY_CELLS = 0.94, 0.04  # the rest is for the recheck
NEAREST = 0.2  # for the choice among equally cheap plans
RELAXATION = 0.75  # where its plan may need mending
GRACE = 0.12  # beyond the deadline, to finish the repair that is under way

# A target that may be out of reach: any plan at all, a proof that there is none, and the widest coverage
SATURATE, RULE_OUT, WIDEN = 0.2, 0.5, 0.4
# A budget: a first plan, bisecting with the local search, climbing with the prover, and bisecting with the bound
FILL, BISECT, CLIMB, BOUND, ONE_BOUND = 0.05, 0.4, 0.6, 0.8, 0.3

# One target. The searches are measured out in work, so that a solve which ends in time always takes the same course.
WALK, FIRST_SEARCH, ROOT_BOUND, SECOND_WALK = 0.1, 0.2, 0.4, 0.05
TURNS, TURN_SEARCH, TURN_LADDER, TURN_WALK = 6, 0.06, 0.02, 0.01  # before SCIP takes over
PROBING, PROBING_AT_MOST = 0.1, 0.5  # in `ilp`

# The same with many rows
ROUGH_BOUND, CUTS, LADDER = 0.3, 0.8, 0.8
ROUND_WALK, ROUND_LADDER = 0.005, 0.04
PATIENCE = 0.25  # so long without a cheaper plan ends a solve whose bound cannot rise
