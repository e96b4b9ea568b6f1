# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop's constants, each with its reason. Ratios are of powers unless they say otherwise."""

# Which sources are strong (strength.py)

ABOVE_ADC_NOISE = 3.0  # a smaller eigenvalue may be quantization noise alone
DISTORTION = 0.3  # the most that clipping adds, over the energy that is at full scale
VISIBLE_GAP = 0.4  # of an ADC's own signal-to-noise ratio: the largest gap that it can show
HYSTERESIS = 4.0  # a held source may fall this far below the threshold, as the others fade
HARMFUL_NOISE = 0.1  # quantization noise over the noise floor that costs 0.4 dB
SIGNAL_OVER_FLOOR = 2.0  # an eigenvalue this far over a floor is a signal, not uneven noise
FILLED = 10.0  # the least eigenvalue over the noise, when no dimension is free of signal
SAME_DIRECTION = 0.02  # share of power outside a subspace; fading changes far more per window
SIGHTINGS = 3  # windows from one direction, which a fading signal almost never gives
SIGHTINGS_WITH_ONE_TO_SPARE = 5  # with one dimension outside, chance agreement is less rare
SUDDEN = 1e4  # a rise that no fading gives, so that one sighting is enough

# Remembering them (memory.py, hold.py, tracker.py)

HELD_DIRECTION = 0.06  # share of a sighting outside the held subspace that is still the same source
WIDEST_GATE = 0.14  # added to that for the subspace's variance, as after a look by a coarse ADC
LEVEL_DECAY = 0.8  # per sighting, so that the edge of a burst does not pass for its level
FAINT = 0.01  # a sighting this far under a source's level may confirm its place, but not move it
FAINTEST_SOURCE = 1e-6  # in amplitude; keeps the design's columns independent
COSTLY_LEAK = 10.0  # over the rest of a row: then a silent source's null is worth giving up,
BRIEF_HOLD = 32  # after this many windows. A source that was heard only once gets as many
FIRST_SILENCE = 104  # windows for a source that has yet to come back; a tenth of a second at 1 MS/s
FIRST_TURN = 14  # the same while another is on, whose combiner takes a port that was a row's
ONE_ANTENNA = 0.98  # share of its axis in the held subspace; two random sources seldom reach that
DEAD_ANTENNA = 3e-3  # its power over the loudest one's, with a coarse ADC's noise; fading seldom is
WANDERING_MISS = 0.3  # a prediction this far out, over the rest, costs as much as a dimension
WANDERING_LEAK = 30.0  # and so does a leak this far over it, which a late command can leave
WANDER_WINDOWS = 8  # over which half the predictions must be that far out
WANDER_LEAK = 0.005  # amplitude; rows that leak more cannot null the whole subspace
WORTH_A_STEP = 30.0  # fall in the variance of such a dimension
WANDERED = 1e-4  # share by which a signature must move to keep that dimension; over the ADC's noise

# Following their motion (motion.py)

SURPRISE = 4.0  # an innovation this many times its expected power is not noise
HIDDEN_ERROR = 0.1  # rms error of a weight, which is what 0.5 dB and 5 degrees make
UNKNOWN_SPEED = 1e-3  # radians per window: some 20 degrees a second at 1000 windows a second
RESTING_SPEED = 1e-7  # too slow to matter at any ratio
FAINT_ANTENNA = 0.01  # its power over the mean, under which its phase's rate means nothing
MEMORY = 15  # updates; longer gains little against the noise, and lags on a curve
MEMORY_PER_LATENCY = 0.5  # a prediction further ahead needs a quieter velocity
MEMORY_SCALE = 1.5  # process noise of (this / memory)^4 times the measurement's gives that memory

# Judging the nulls (lock.py), designing anew and resting (controller.py, pace.py)

STALLED = 0.5  # a round trip that leaves more of the leak than this has stopped converging
STALLS = 2  # in a row; a moving source gives one before its velocity is known
RELAPSE = 100.0  # growth of the leak, and its excess over the rest, that means a lost lock
NOISE_MEMORY = 16  # updates; two fading streams leave the noise bare in one of so many
LEAK_MEMORY = 0.99  # per update, of the largest leak seen while locked
PATIENCE = 4  # updates that agree before a source is dropped or the updates thin out
LONGEST_INTERVAL = 128  # windows between updates; at this, the loop costs next to nothing
HARMLESS_MISS = 0.005  # over the rest; doubling the interval on a curve makes it 16 times that
HARMFUL_MISS = 0.1  # as much as the noise at 10 dB SNR
REDESIGN_WAITS = 4, 256  # updates between attempts at a design, doubling while they do not help
WANDER_WAITS = 64, 16384  # the same for giving a dimension to wandering, where each costs the lock
WORTH_A_REDESIGN = 2.0  # fall in the rows' power that pays for acquiring again
DEADBAND = 0.002  # the leak that a step must remove, over the rest; twice a fit's own noise
WORTH_A_REFIT = 1.12  # half a decibel; each change disturbs the weak signal's channel

# Steering the network (steering.py)

DECAYED = 2.5  # growth of the condition number that calls for a new design
STUCK = 0.2  # leak that the solver cannot remove, over everything else in a row
STRAIGHTENING = 4.0  # share of the way to orthogonal rows per radian that the sources move
MOST_STRAIGHTENING = 0.2  # per update, so that the step stays a small one
NEAR_NULL = 0.5  # amplitude; rows that leak less need move only a few codes
USABLE_ROWS = 10.0  # their condition number
GAP_TURNS = 48  # of a whole row, tried to keep its weights out of a measured shifter's gap
WEAK_ANTENNA = 0.2  # its power over the antennas' mean
REAL_MOTION = 0.02  # share of a source outside its old subspace; hidden errors give less
COMBINER_MIXES = 8  # random mixes tried for each source after the first
OPEN_TRIALS = 64  # random code matrices tried beside a rounded Fourier matrix

# Learning the shifters (leak_filter.py). Errors are rms amplitudes.

STATE_ERROR = 0.05  # of one state, beside its shifter's: 0.3 dB and 2 degrees
SIGNATURE_ERROR = 0.05  # of each of several sources, which one gain per shifter cannot absorb
LIKELY_SPEED = 3e-4  # radians per window; a looser guess lets the errors pass for motion
PRODUCT_ERROR = 1e-3  # share of a prediction's variance from a gain's error times its shifter's
LEAK_SURPRISE = 12.0  # times the expected innovation: a few times in a million by chance
NIS_SHARE = 0.15  # of the running mean of the normalised innovation squared (NIS)
MOST_MEAN_NIS = 4.0  # two surprises in a row
REFUTING_MISS = 2.5e-5  # in power; a tenth of STATE_ERROR, and more than a change of course gives
EVIDENCE_MEMORY = 0.97  # per measurement, so that the better model of late is believed
STATES_TO_SEPARATE = 5  # of one shifter, before its gain and offset can be told from their errors
SPARE_STATES = 112  # with three for each part, room for nine states of eight shifters to move on
MOST_COVARIANCES = 2e7  # entries in all rows' filters, 320 MB; a larger network learns nothing

# Measuring for it (code_learning.py)

SLOW_NOISE_SAMPLES = 32  # independent ones in a window, if the rest is phase noise or narrow
UNSURE_ADC_NOISE = 0.1  # share by which an ADC's noise differs from its formula in one window
SCALE_ERROR = 2e-3  # rms error of a leak's amplitude, from the two ADCs' own gains
FLOOR_RISE = 1.05  # per update, of the least level seen; a burst or a trial is no floor
COMBINER_SLACK = 0.45  # drift of a weight at which the combiners step; it costs them under 1 dB

# Choosing codes (row_codes.py)

MOST_OPTIONS = 121  # of one weight; more make the search slow
STRAY = 1.25  # further than a design's search goes, for a row that is unlucky within that
WORTH_A_TRIAL = 2.0  # the fall in the leak that it must promise
WORTH_A_CHANGE = 1.3  # the same for known codes
WORTH_RELEARNING = 4.0  # over a harmful leak; once the link is up, a trial costs a whole frame
TRIALS_PER_STATE = 2  # without progress, before the best codes are held
LEAK_GROWTH = 2.0  # of a held leak, at which the search starts again
CENTRE_SLACK = 0.3  # by which hidden errors can make a weight differ from the design's
LEAST_CLEARANCE = 0.5  # from the other rows, over the design's; less amplifies their noise

# Waking the loop between updates (pace.py). Ratios of amplitude.

ROW_RISE = 3.0  # more than fading gives
COMBINER_CHANGE = 1.2  # more than a steady source's level varies from window to window
