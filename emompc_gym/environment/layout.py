"""Where the kernels of the two plants find what they share: in a row of the memory, and in the constants."""

# A row of the memory: the state, these, the plant's own from OWN on, and last the actions that are under way.
ACTION, WIND, MASS, TYRES, BATTERY = range(5, 10)  # what the model reads; the last three are factors
# OWN_COURSE is where an episode begins if no course is drawn or chosen. RECORD is a copy of the present course's.
EVENT, ENDING, STEPS, ASTRAY, COURSE, OWN_COURSE, SEED, STEADY_WIND, RECORD = range(10, 19)
RECORD_SIZE = 8
OWN = RECORD + RECORD_SIZE
# The routines that step whole blocks of rows.
MOVE, SETTLE, OBSERVE = range(3)
# In EVENT, what Python asks of `refresh`.
RESTART, RESTART_ON_COURSE, RELOCATE = -1, -2, -3
# The rows of a batch's flags.
TERMINATED, TRUNCATED, ENDED, ARRIVED, HAS_NEWS, FLAGS = range(6)
# In AUTORESET.
NEVER, NEXT_STEP, SAME_STEP = range(3)

MOST_OBSERVED = 24
LANES = 16  # rows in a block of a batch
# The constants. REPORTED is where the part of a row begins that the info is made from.
H, ROW_SIZE, OBSERVED, REPORTED, AUTORESET, COURSE_COUNT, RANDOM_COURSE, RANDOM_START, RANDOM_RHO = range(9)
OBSERVE_RHO, DELAY, GUSTS, GUST_MEMORY, NOISY, SETTINGS = range(9, 15)  # SETTINGS: the plant's own, up to four
RANGES = SETTINGS + 4  # lowest and highest of WIND, MASS, TYRES and BATTERY
NOISE = RANGES + 8  # standard deviation, lowest and highest of each observation
COURSES = NOISE + 3 * MOST_OBSERVED  # a record for each course:
FIRST_ROW, LENGTH, MAX_STEPS, TRAITS = range(4)  # TRAITS: the plant's own
